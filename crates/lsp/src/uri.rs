//! Between the client's URIs and the paths that name files in the analysis.

use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use teras_ide::normalize;
use tower_lsp_server::ls_types::Uri;

/// Where the buffers that have no file appear to be.
const UNSAVED_FOLDER: &str = "/<unsaved>";

const NEVER_IN_A_URI: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'\\')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}')
    .add(b'[')
    .add(b']')
    .add(b'#');

/// A valid spelling of a URI, if it is not valid itself.
pub fn repair(text: &str) -> Option<String> {
    if text.parse::<Uri>().is_ok() {
        return None;
    }
    let is_escape =
        |rest: &str| rest.len() >= 2 && rest.bytes().take(2).all(|b| b.is_ascii_hexdigit());
    let mut repaired = String::new();
    for (index, piece) in text.split('%').enumerate() {
        if index > 0 {
            repaired.push_str(if is_escape(piece) { "%" } else { "%25" });
        }
        repaired.extend(utf8_percent_encode(piece, NEVER_IN_A_URI));
    }
    Some(repaired)
}

/// Every spelling of one file's URI gives the same path. Any other scheme gives a file that is
/// alone in a folder that does not exist.
pub fn to_path(uri: &Uri) -> PathBuf {
    let (scheme, rest) = uri.as_str().split_once(':').unwrap_or(("", uri.as_str()));
    if !scheme.eq_ignore_ascii_case("file") {
        let last = rest.rsplit('/').next().unwrap_or(rest);
        let name = percent_decode_str(last).decode_utf8_lossy().replace(['/', '\\'], "_");
        let folder = uri.as_str().replace('%', "%25").replace('/', "%2F").replace(':', "%3A");
        let name = if name.trim_matches('.').is_empty() { "buffer" } else { &name };
        return absolute(&Path::new(UNSAVED_FOLDER).join(folder).join(name));
    }
    let (host, path) = match rest.strip_prefix("//") {
        Some(rest) => rest.split_at(rest.find('/').unwrap_or(rest.len())),
        None => ("", rest),
    };
    let host = if host.eq_ignore_ascii_case("localhost") { "" } else { host };
    absolute(&native_path(host, percent_decode_str(path).collect()))
}

fn absolute(path: &Path) -> PathBuf {
    normalize(&std::path::absolute(path).unwrap_or_else(|_| path.to_owned()))
}

#[cfg(unix)]
fn native_path(host: &str, path: Vec<u8>) -> PathBuf {
    use std::os::unix::ffi::OsStringExt;
    let host = if host.is_empty() { String::new() } else { format!("//{host}") };
    std::ffi::OsString::from_vec([host.into_bytes(), path].concat()).into()
}

#[cfg(not(unix))]
fn native_path(host: &str, path: Vec<u8>) -> PathBuf {
    let path = String::from_utf8_lossy(&path);
    match path.as_bytes() {
        _ if !host.is_empty() => format!("//{host}{path}").into(),
        [b'/', drive, b':', ..] => {
            format!("{}{}", drive.to_ascii_uppercase() as char, &path[2..]).into()
        }
        _ => path.into_owned().into(),
    }
}
