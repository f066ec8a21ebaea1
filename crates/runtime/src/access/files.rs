//! Reading, writing and deleting the files that a pattern names.
//!
//! A path is resolved, matched, and then opened name by name without following any link. So a link
//! that appears after the match makes the operation fail, and cannot lead it elsewhere.

use std::ffi::{CString, OsStr};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use libc::c_int;
use teras_authority::PathPattern;

use super::resolve::Region;
use super::{REPLY, Text, denied, invalid, outcome};

const MAX_PATH: usize = 4096;

#[cfg(target_os = "linux")]
const PASS_THROUGH: c_int = libc::O_PATH | libc::O_DIRECTORY;
#[cfg(not(target_os = "linux"))]
const PASS_THROUGH: c_int = libc::O_RDONLY | libc::O_DIRECTORY;

/// Numbered as in the library.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Read,
    Write,
    Append,
    Create,
    Delete,
    /// For its owner alone.
    CreatePrivate,
}

pub(super) extern "C" fn access(operation: u32, pattern: &Text, path: &Text, data: &Text) -> i32 {
    use Operation::{Append, Create, CreatePrivate, Delete, Read, Write};
    let operation = [Read, Write, Append, Create, Delete, CreatePrivate][operation as usize];
    outcome(|| {
        let home = std::env::current_dir()?;
        let path = path.as_str();
        match perform(operation, &home, pattern.as_str(), path, data.bytes()) {
            Ok(content) => REPLY.set(content),
            Err(error) => return Err(io::Error::new(error.kind(), format!("{path:?}: {error}"))),
        }
        Ok(0)
    })
}

fn perform(
    operation: Operation,
    home: &Path,
    pattern: &str,
    written: &str,
    data: &[u8],
) -> io::Result<Vec<u8>> {
    if written.len() > MAX_PATH || written.contains('\0') {
        return Err(invalid(format!("a path has at most {MAX_PATH} bytes, and none is zero")));
    }
    let region = Region { pattern: &PathPattern::parse(pattern).map_err(invalid)?, home };
    let resolve = |follows_last| match region.resolve(Path::new(written), follows_last)? {
        path if region.contains(&path) => Ok(path),
        _ => Err(denied(format!("outside the capability's pattern {pattern:?}"))),
    };
    let mut path = resolve(true)?;
    if written.ends_with('/') || written.ends_with("/.") {
        return Err(invalid("it names a folder"));
    }
    if matches!(operation, Operation::Create | Operation::CreatePrivate | Operation::Delete) {
        path = resolve(false)?;
    }
    operate(operation, home, &path, data)
}

/// `path` has been matched.
fn operate(operation: Operation, home: &Path, path: &Path, data: &[u8]) -> io::Result<Vec<u8>> {
    let (folder, name) = open_folder_of(home, path)?;
    let flags = match operation {
        Operation::Read => libc::O_RDONLY,
        Operation::Write => libc::O_WRONLY | libc::O_CREAT,
        Operation::Append => libc::O_WRONLY | libc::O_CREAT | libc::O_APPEND,
        Operation::Create | Operation::CreatePrivate => {
            libc::O_WRONLY | libc::O_CREAT | libc::O_EXCL
        }
        Operation::Delete => {
            let name = CString::new(name.as_bytes())?;
            // SAFETY: the folder is open, and the name ends in a zero byte.
            let status = unsafe { libc::unlinkat(folder.as_raw_fd(), name.as_ptr(), 0) };
            return if status < 0 { Err(io::Error::last_os_error()) } else { Ok(Vec::new()) };
        }
    };
    // Opening a pipe must not wait for its other end.
    let flags = flags | libc::O_NOFOLLOW | libc::O_NONBLOCK | libc::O_NOCTTY;
    let mode = if operation == Operation::CreatePrivate { 0o600 } else { 0o666 };
    let mut file = File::from(open_at(folder.as_raw_fd(), name, flags, mode)?);
    if !file.metadata()?.is_file() {
        return Err(invalid("it is not a regular file"));
    }
    let mut content = Vec::new();
    if operation == Operation::Write {
        file.set_len(0)?;
    }
    match operation {
        Operation::Read => drop(file.read_to_end(&mut content)?),
        _ => file.write_all(data)?,
    }
    Ok(content)
}

fn open_folder_of<'a>(home: &Path, path: &'a Path) -> io::Result<(OwnedFd, &'a OsStr)> {
    let (start, below) = match path.strip_prefix(home) {
        Ok(below) => (home, below),
        Err(_) => (Path::new("/"), path.strip_prefix("/").unwrap_or(path)),
    };
    let mut names = below.iter();
    let name = names.next_back().ok_or_else(|| invalid("it names a folder"))?;
    let start = open_at(libc::AT_FDCWD, start.as_os_str(), PASS_THROUGH, 0)?;
    Ok((names.try_fold(start, |folder, name| enter(&folder, name))?, name))
}

fn enter(folder: &OwnedFd, name: &OsStr) -> io::Result<OwnedFd> {
    open_at(folder.as_raw_fd(), name, PASS_THROUGH | libc::O_NOFOLLOW, 0)
}

fn open_at(folder: c_int, name: &OsStr, flags: c_int, mode: libc::c_uint) -> io::Result<OwnedFd> {
    let name = CString::new(name.as_bytes())?;
    // SAFETY: the name ends in a zero byte, and nothing else owns a new descriptor.
    unsafe {
        match libc::openat(folder, name.as_ptr(), flags | libc::O_CLOEXEC, mode) {
            ..0 => Err(io::Error::last_os_error()),
            descriptor => Ok(OwnedFd::from_raw_fd(descriptor)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::io::ErrorKind;
    use std::os::unix::fs::symlink;
    use std::path::PathBuf;

    use super::*;

    fn tree() -> (tempfile::TempDir, PathBuf) {
        let folder = tempfile::tempdir().unwrap();
        let home = folder.path().canonicalize().unwrap();
        fs::create_dir_all(home.join("data/deep")).unwrap();
        fs::create_dir(home.join("private")).unwrap();
        for name in ["data/a.txt", "data/key.pem", "data/deep/b.txt", "private/a.txt"] {
            fs::write(home.join(name), name).unwrap();
        }
        let links = [
            ("data/same.txt", "a.txt"),
            ("data/key.txt", "key.pem"),
            ("data/out.txt", "../private/a.txt"),
            ("data/dangling.txt", "../private/new.txt"),
            ("data/loop.txt", "loop.txt"),
            ("data/door", "../private"),
            ("data/short", "deep"),
        ];
        links.iter().for_each(|(link, target)| symlink(target, home.join(link)).unwrap());
        symlink(home.join("data/a.txt"), home.join("data/absolute.txt")).unwrap();
        (folder, home)
    }

    #[test]
    fn a_path_is_judged_by_the_file_that_it_leads_to() {
        let (_folder, home) = tree();
        let read = |pattern, path: &str| {
            let content = perform(Operation::Read, &home, pattern, path, &[]);
            content.map(|it| String::from_utf8(it).unwrap()).map_err(|it| it.kind())
        };
        for path in ["data/same.txt", "data/absolute.txt", "data/short/../a.txt", "x/../data/a.txt"]
        {
            assert_eq!(read("data/**/*.txt", path).unwrap(), "data/a.txt", "{path}");
        }
        let absolute = format!("{}/private/a.txt", home.display());
        let outside = "data/key.txt data/out.txt data/door/a.txt data/door/../a.txt data/../none";
        for path in outside.split(' ').chain([&absolute[..]]) {
            assert_eq!(read("data/**/*.txt", path), Err(ErrorKind::PermissionDenied), "{path}");
        }
        assert_eq!(read("data/door/**", "data/door/a.txt"), Err(ErrorKind::PermissionDenied));
        assert_eq!(read("data/*", "data/loop.txt"), Err(ErrorKind::InvalidInput));
        assert_eq!(read("data/*", "data/deep"), Err(ErrorKind::InvalidInput));
        assert_eq!(read("data/*", "data/none"), Err(ErrorKind::NotFound));
        assert_eq!(read(&absolute, "private/a.txt").unwrap(), "private/a.txt");
    }

    #[test]
    fn nothing_is_changed_through_a_link_that_leaves_the_pattern() {
        let (_folder, home) = tree();
        for operation in [Operation::Write, Operation::Append, Operation::Create, Operation::Delete]
        {
            for path in ["data/out.txt", "data/dangling.txt", "data/door/a.txt"] {
                let error = perform(operation, &home, "data/**", path, b"x").unwrap_err();
                assert_eq!(error.kind(), ErrorKind::PermissionDenied, "{path}");
            }
        }
        assert_eq!(fs::read(home.join("private/a.txt")).unwrap(), b"private/a.txt");
        assert!(!home.join("private/new.txt").exists());
        perform(Operation::Delete, &home, "data/*", "data/same.txt", &[]).unwrap();
        assert!(home.join("data/a.txt").exists() && !home.join("data/same.txt").exists());
    }

    #[test]
    fn a_link_that_appears_after_the_match_is_not_followed() {
        let (_folder, home) = tree();
        for operation in [Operation::Read, Operation::Write, Operation::Append, Operation::Create] {
            for path in ["data/out.txt", "data/door/a.txt", "data/dangling.txt"] {
                assert!(operate(operation, &home, &home.join(path), b"x").is_err(), "{path}");
            }
        }
        assert!(operate(Operation::Delete, &home, &home.join("data/door/a.txt"), &[]).is_err());
        assert_eq!(fs::read(home.join("private/a.txt")).unwrap(), b"private/a.txt");
    }
}
