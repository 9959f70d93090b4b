# Shared by .ci/model and .ci/faults, which source it from the root of a checkout.

# A checker runs its threads on small stacks, where a backtrace does not fit.
export RUST_BACKTRACE=0

builds=$(realpath -m "${CARGO_TARGET_DIR:-target}")

# cargo_under SUITE ARGUMENT...: cargo for `loom`, `shuttle`, `asan` or `native`, each with a build
# folder of its own.
cargo_under() {
    local suite=$1 command=$2 flags= toolchain=() options=()
    shift 2
    case $suite in
        loom | shuttle) flags="--cfg sgt_$suite" ;;
        asan)
            flags=-Zsanitizer=address toolchain=(+nightly)
            # Naming the target keeps the sanitizer out of build scripts.
            options=(--target "$(rustc +nightly --print host-tuple)")
            # Unoptimised, it compiles sooner and checks every access.
            options+=(--config profile.model.opt-level=0)
            for crate in graph harness scheduler; do
                options+=(--config "profile.model.package.sgt-$crate.opt-level=0")
            done
            ;;
    esac
    RUSTFLAGS="${RUSTFLAGS:-} $flags" CARGO_TARGET_DIR=$builds/$suite \
        cargo "${toolchain[@]}" "$command" --locked --profile model "${options[@]}" "$@"
}
