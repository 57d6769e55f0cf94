//! The calls on paths that the standard library lacks, and replacing a file in one step.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::stat::{Mode, SFlag, mknod};
use nix::unistd::AccessFlags;

use crate::error;

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

pub fn make_node(path: &Path, mode: u32, device: u64) -> io::Result<()> {
    Ok(mknod(path, SFlag::from_bits_retain(mode), Mode::empty(), device)?)
}

pub fn access(path: &Path, mode: i32) -> io::Result<()> {
    Ok(nix::unistd::access(path, AccessFlags::from_bits_retain(mode))?)
}

/// The name at the end of `path`'s symbolic links, which may not exist yet. It is `None` for what must be
/// written in place: a device, a FIFO, or a descriptor's name such as `/dev/stdout`.
pub fn replaceable(path: &Path) -> io::Result<Option<PathBuf>> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        match path.symlink_metadata() {
            Err(absent) if absent.kind() == io::ErrorKind::NotFound => return Ok(Some(path)),
            found if !found.as_ref().is_ok_and(Metadata::is_symlink) => {
                return Ok(found?.is_file().then_some(path));
            }
            _ if folder_of(&path).canonicalize()?.starts_with("/proc") => return Ok(None),
            _ => path = folder_of(&path).join(path.read_link()?),
        }
    }
    Err(error(libc::ELOOP))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(".".as_ref())
}

/// Gives the file at `path` new contents, so that a failure or a crash leaves the old ones.
///
/// It follows symbolic links. A new file gets `mode`, less the umask. An old one keeps its mode, and its
/// owner if this process may give files away, but becomes executable if `mode` is. A device or a FIFO is
/// written in place, and so is a file whose folder does not let it be replaced, once there is room.
pub fn replace(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    let Some(path) = replaceable(path)? else { return fs::write(path, contents) };
    let old = path.metadata().ok();
    match replace_by_rename(&path, contents, mode, old.as_ref()) {
        Err(refusal)
            if old.is_some()
                && matches!(
                    refusal.raw_os_error(),
                    Some(libc::EACCES | libc::EPERM | libc::EBUSY | libc::EROFS)
                ) =>
        {
            overwrite(&path, contents)
        }
        outcome => outcome,
    }
}

fn replace_by_rename(path: &Path, contents: &[u8], mode: u32, old: Option<&Metadata>) -> io::Result<()> {
    let (scratch, mut file) = create_in(folder_of(path), if old.is_some() { 0o600 } else { mode })?;
    let mut finish = || {
        file.write_all(contents)?;
        if let Some(old) = old {
            // Only root may keep another's file theirs, and a member of its group may keep the group.
            fchown(&file, Some(old.uid()), Some(old.gid()))
                .or_else(|_| fchown(&file, None, Some(old.gid())))
                .ok();
            let executable = if old.mode() & 0o111 == 0 { (old.mode() & 0o444) >> 2 & mode } else { 0 };
            file.set_permissions(Permissions::from_mode(old.mode() | executable))?;
        }
        file.sync_all()?;
        fs::rename(&scratch, path)
    };
    finish().inspect_err(|_| drop(fs::remove_file(&scratch)))
}

fn create_in(folder: &Path, mode: u32) -> io::Result<(PathBuf, File)> {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    loop {
        let name = format!(".reus-{}-{}.new", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let path = folder.join(name);
        match File::options().write(true).create_new(true).mode(mode).open(&path) {
            Err(taken) if taken.kind() == io::ErrorKind::AlreadyExists => {}
            outcome => return outcome.map(|file| (path, file)),
        }
    }
}

fn overwrite(path: &Path, contents: &[u8]) -> io::Result<()> {
    let mut file = File::options().write(true).open(path)?;
    match fallocate(&file, FallocateFlags::FALLOC_FL_KEEP_SIZE, 0, contents.len().max(1) as i64) {
        Ok(()) | Err(nix::Error::EOPNOTSUPP) => file.write_all(contents)?,
        Err(errno) => return Err(errno.into()),
    }
    file.set_len(contents.len() as u64)?;
    file.sync_all()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn links_and_modes_stay_and_nothing_is_left_over() {
        let folder = tempfile::tempdir().unwrap();
        let [file, link, outer] = ["real/file", "real/link", "outer"].map(|name| folder.path().join(name));
        fs::create_dir(folder.path().join("real")).unwrap();
        symlink("file", &link).unwrap();
        symlink("real/link", &outer).unwrap();
        replace(&outer, b"first", 0o600).unwrap();
        fs::set_permissions(&file, Permissions::from_mode(0o640)).unwrap();
        for (mode, kept) in [(0o666, 0o640), (0o777, 0o750)] {
            let reader = File::open(&file).unwrap();
            replace(&outer, format!("{mode}").as_bytes(), mode).unwrap();
            assert_eq!(fs::read_to_string(&file).unwrap(), format!("{mode}"));
            assert_ne!(io::read_to_string(reader).unwrap(), format!("{mode}"));
            assert_eq!(file.metadata().unwrap().mode() & 0o7777, kept);
        }
        assert!(link.is_symlink() && outer.is_symlink());
        assert_eq!(folder.path().join("real").read_dir().unwrap().count(), 2);
    }

    #[test]
    fn what_is_not_a_plain_file_is_not_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let [fifo, circle] = ["fifo", "circle"].map(|name| folder.path().join(name));
        make_node(&fifo, libc::S_IFIFO | 0o600, 0).unwrap();
        for path in [&fifo, folder.path(), "/dev/null".as_ref(), "/dev/stdout".as_ref(), "/dev/fd/1".as_ref()]
        {
            assert_eq!(replaceable(path).unwrap(), None, "{path:?}");
        }
        symlink("circle", &circle).unwrap();
        assert_eq!(replace(&circle, b"", 0o600).unwrap_err().raw_os_error(), Some(libc::ELOOP));
    }

    #[test]
    fn overwriting_leaves_no_old_tail() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for contents in ["a long text", "short", ""] {
            overwrite(file.path(), contents.as_bytes()).unwrap();
            assert_eq!(fs::read_to_string(file.path()).unwrap(), contents);
        }
    }
}
