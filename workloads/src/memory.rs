//! Refusing a size that cannot fit, before any of it is allocated.

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use crate::Error;

/// Fails unless `bytes` more are free for `purpose`.
pub(crate) fn require(bytes: u128, purpose: &str) -> Result<(), Error> {
    let gib = |bytes: u128| bytes as f64 / f64::from(1 << 30);
    let refuse = |reason: String| {
        let needed = gib(bytes);
        Err(Error::new(format_args!(
            "{purpose} would need about {needed:.1} GiB of memory, {reason}"
        )))
    };
    if let Some(free) = free_bytes().filter(|&free| bytes > free) {
        return refuse(format!("and {:.1} GiB are free", gib(free)));
    }
    // Only an allocation reveals a limit on the address space. Its pages are never touched.
    let mut probe = Vec::<u8>::new();
    if !usize::try_from(bytes).is_ok_and(|bytes| probe.try_reserve_exact(bytes).is_ok()) {
        return refuse("which this process cannot allocate".to_owned());
    }
    std::hint::black_box(probe);
    Ok(())
}

/// `None` where the system does not say.
fn free_bytes() -> Option<u128> {
    let mut system = System::new().ok()?;
    system.refresh_memory();
    let in_groups = [system.cgroup_limits(), own_group(&mut system)]
        .into_iter()
        .flatten();
    let free = (in_groups.map(|group| group.total_memory.saturating_sub(group.rss)))
        .fold(system.available_memory(), u64::min);
    (free > 0).then_some(free.into())
}

/// The limits of this process's cgroup, which may be nested in the one that the system reports.
fn own_group(system: &mut System) -> Option<sysinfo::CGroupLimits> {
    let pid = sysinfo::get_current_pid().ok()?;
    let only = ProcessesToUpdate::Some(&[pid]);
    system.refresh_processes_specifics(only, false, ProcessRefreshKind::nothing());
    system.process(pid)?.cgroup_limits()
}
