//! How much memory a run may use, and amounts of memory as people write them.

use std::fs;
use std::path::Path;

/// The rest is left to the allocator's overhead, the result files and other programs.
const SAFE_SHARE: f64 = 0.6;

const UNITS: [(&str, f64); 9] = [
    ("B", 1.0),
    ("kB", 1e3),
    ("MB", 1e6),
    ("GB", 1e9),
    ("TB", 1e12),
    ("KiB", (1u64 << 10) as f64),
    ("MiB", (1u64 << 20) as f64),
    ("GiB", (1u64 << 30) as f64),
    ("TiB", (1u64 << 40) as f64),
];

/// What a process takes on beside its samples, at least and for each thread: code, stacks and queues.
const OVERHEAD: [u64; 2] = [12_000_000, 3_000_000];

/// The budget that was asked for, or else a safe share of the machine's memory. Neither exceeds a safe share of the
/// control group's limit or of the process's own, at which the system would end the run.
pub(crate) fn budget(asked: Option<u64>) -> u64 {
    let machine = || {
        let mut system = sysinfo::System::new();
        system.refresh_memory();
        Some(system.total_memory()).filter(|&bytes| bytes > 0).unwrap_or(4 << 30)
    };
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let group = group_limit(&read("/proc/self/cgroup"), Path::new("/sys/fs/cgroup"));
    let process = process_limit(&read("/proc/self/limits"), &read("/proc/self/status"));
    let safe = |bytes: u64| (bytes as f64 * SAFE_SHARE) as u64;
    // A budget covers the resident memory that a control group counts, but not the address space.
    let group = if asked.is_some() { group } else { group.map(safe) };
    [group, process.map(safe)].into_iter().flatten().fold(asked.unwrap_or_else(|| safe(machine())), u64::min)
}

/// The memory that this process holds now, and will take whatever it samples.
pub(crate) fn held() -> u64 {
    let (mut system, only_memory) = (sysinfo::System::new(), sysinfo::ProcessRefreshKind::nothing().with_memory());
    let resident = sysinfo::get_current_pid().ok().and_then(|own| {
        system.refresh_processes_specifics(
            sysinfo::ProcessesToUpdate::Some(&[own]),
            false,
            only_memory.without_tasks(),
        );
        Some(system.process(own)?.memory())
    });
    // In coarse steps, so that one command gets the same budget each time.
    resident.unwrap_or(0).next_multiple_of(OVERHEAD[0])
        + OVERHEAD[0]
        + OVERHEAD[1] * rayon::current_num_threads() as u64
}

/// The part of a budget that is left for freed memory, which the allocator keeps apart for each thread.
pub(crate) fn slack(budget: u64) -> u64 {
    (budget / 5).min(64_000_000 * rayon::current_num_threads() as u64)
}

/// The tightest limit on the process's control group or one above it. Schedulers set theirs on an ancestor.
fn group_limit(memberships: &str, mount: &Path) -> Option<u64> {
    let limits = memberships.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (mount.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => (mount.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit = |group: &Path| fs::read_to_string(root.join(group).join(file)).ok()?.trim().parse::<u64>().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
    });
    limits.min()
}

/// What `ulimit -v` and `ulimit -d` leave of the address space.
fn process_limit(limits: &str, status: &str) -> Option<u64> {
    let number_after = |text: &str, label: &str| {
        text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse::<u64>().ok()
    };
    let left = |(limit, used_kib)| {
        Some(number_after(limits, limit)?.saturating_sub(1024 * number_after(status, used_kib).unwrap_or(0)))
    };
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")].into_iter().filter_map(left).min()
}

/// Bytes from text such as "4 GB", "1.5GiB" or "500M".
pub(crate) fn parse(text: &str) -> Option<u64> {
    let number = text.trim().trim_end_matches(char::is_alphabetic);
    let unit = &text.trim()[number.len()..];
    let names = |name: &str| [name, name.trim_end_matches('B')].iter().any(|name| name.eq_ignore_ascii_case(unit));
    let bytes = number.trim().parse::<f64>().ok()? * UNITS.iter().find(|(name, _)| names(name))?.1;
    (bytes >= 1.0 && bytes.is_finite()).then_some(bytes as u64)
}

/// "1.5 GB".
pub(crate) fn format(bytes: f64) -> String {
    let (unit, size) = UNITS[..5].iter().rfind(|(_, size)| bytes >= *size).unwrap_or(&UNITS[0]);
    if bytes / size < 1e4 { format!("{:.1} {unit}", bytes / size) } else { format!("{:.1e} {unit}", bytes / size) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_read_in_decimal_and_binary_units() {
        for (text, bytes) in [("4 GB", 4_000_000_000), ("1.5GiB", 3 << 29), ("500m", 500_000_000), ("1e3", 1000)] {
            assert_eq!(parse(text), Some(bytes), "{text}");
        }
        for text in ["", "GB", "-1 GB", "0", "4 GX", "inf", "1e999 B", "1,5 GB"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_limit_on_an_ancestor_group_counts() {
        let mount = tempfile::tempdir().unwrap();
        for (file, limit) in [("job/memory.max", "2000\n"), ("job/step/memory.max", "max\n")]
            .into_iter()
            .chain([("memory/memory.limit_in_bytes", "3000\n")])
        {
            let path = mount.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, limit).unwrap();
        }
        assert_eq!(group_limit("0::/job/step\n", mount.path()), Some(2000));
        assert_eq!(group_limit("5:cpu:/job\n4:memory:/docker/abc\n", mount.path()), Some(3000));
        assert_eq!(group_limit("0::/other\n", mount.path()), None);
    }

    #[test]
    fn address_space_in_use_is_taken_off_its_limit() {
        let limits = "Max data size   unlimited  unlimited  bytes\nMax address space   10240  unlimited  bytes\n";
        assert_eq!(process_limit(limits, "VmSize:\t  4 kB\n"), Some(6144));
    }
}
