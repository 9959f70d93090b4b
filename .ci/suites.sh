# Shared by the other scripts here, which source it from the root of a checkout.

# A checker runs its threads on small stacks, where a backtrace does not fit.
export RUST_BACKTRACE=0
export TSAN_OPTIONS=${TSAN_OPTIONS:-halt_on_error=1}

builds=$(realpath -m "${CARGO_TARGET_DIR:-target}")

# Installs the standard library's source for -Zbuild-std, from rustup or else from conda-forge.
# Fails if neither has it.
install_std_source() {
    local source version
    source=$(rustc --print sysroot)/lib/rustlib/src
    [[ ! -d $source/rust/library ]] || return 0
    ! rustup component add rust-src || return 0
    read -r _ version _ < <(rustc --version)
    micromamba create -q -y -p "$builds/rust-src" -c conda-forge --no-deps "rust-src=$version" &&
        cp -R "$builds/rust-src/lib/rustlib/src" "${source%/*}"
}

# cargo_under SUITE ARGUMENT...: cargo for `loom`, `shuttle`, `asan`, `tsan` or `native`, each with a
# build folder of its own.
cargo_under() {
    local suite=$1 command=$2 flags= toolchain=() options=() variables=() crate
    shift 2
    case $suite in
        loom | shuttle) flags="--cfg sgt_$suite" ;;
        asan) flags=-Zsanitizer=address toolchain=(+nightly) ;;
        tsan)
            # The sanitizer must see the standard library's locks, so that is built too. The default
            # toolchain does it, because the source of a nightly one can be had only from rustup.
            flags=-Zsanitizer=thread options=(-Zbuild-std) variables=(RUSTC_BOOTSTRAP=1)
            ;;
    esac
    if [[ $suite == ?san ]]; then
        # Naming the target keeps the sanitizer out of build scripts.
        options+=(--target "$(rustc "${toolchain[@]}" --print host-tuple)")
        # Unoptimised, it compiles sooner and checks every access.
        options+=(--config profile.model.opt-level=0)
        for crate in graph harness scheduler sync; do
            options+=(--config "profile.model.package.sgt-$crate.opt-level=0")
        done
    fi
    env "${variables[@]}" RUSTFLAGS="${RUSTFLAGS:-} $flags" CARGO_TARGET_DIR="$builds/$suite" \
        cargo "${toolchain[@]}" "$command" --locked --profile model "${options[@]}" "$@"
}
