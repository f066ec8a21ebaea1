//! The names that `Charset` and `EncodingCheck` take. Checking and running both use these tables.

use teras_hir::Db;

use super::parts::as_validator;
use crate::{Const, Ty};

pub(super) struct Named {
    /// The first is the one that messages use.
    pub names: &'static [&'static str],
    /// What the whole of a text must match.
    pub text: &'static str,
    /// The same for bytes.
    bytes: &'static str,
    /// The other encodings in which such a value is well formed too.
    pub implies: &'static [&'static str],
}

const fn named(names: &'static [&'static str], text: &'static str) -> Named {
    Named { names, text, bytes: text, implies: &[] }
}

const fn within_ascii(names: &'static [&'static str], text: &'static str) -> Named {
    Named { implies: &["ascii", "utf-8"], ..named(names, text) }
}

const fn unicode(names: &'static [&'static str], bytes: &'static str) -> Named {
    Named { bytes, ..named(names, ANY_TEXT) }
}

const ANY_TEXT: &str = "(?s).*";
const ASCII: Named =
    Named { implies: &["utf-8"], ..named(&["ascii", "us-ascii"], r"[\x00-\x7F]*") };
const LATIN_1: Named =
    Named { bytes: "(?s-u).*", ..named(&["latin1", "iso-8859-1"], r"[\x00-\xFF]*") };

pub(super) const CHARSETS: &[Named] = &[
    ASCII,
    LATIN_1,
    named(&["utf-8", "utf-16", "utf-32", "unicode"], ANY_TEXT),
    named(&["printable"], "[ -~]*"),
    named(&["alphanumeric", "alnum"], "[A-Za-z0-9]*"),
    named(&["alphabetic", "alpha"], "[A-Za-z]*"),
    named(&["digits", "numeric"], "[0-9]*"),
    named(&["hex"], "[0-9A-Fa-f]*"),
    named(&["base64"], "[A-Za-z0-9+/=]*"),
    named(&["base64url"], "[A-Za-z0-9_=-]*"),
];

macro_rules! utf16 {
    (little) => {
        r"(?s-u:.[^\xD8-\xDF]|.[\xD8-\xDB].[\xDC-\xDF])*"
    };
    (big) => {
        r"(?s-u:[^\xD8-\xDF].|[\xD8-\xDB].[\xDC-\xDF].)*"
    };
}

/// In base 64, the bits that are left over in the last digit must be zero.
pub(super) const ENCODINGS: &[Named] = &[
    named(&["utf-8"], ANY_TEXT),
    ASCII,
    LATIN_1,
    unicode(&["utf-16le"], utf16!(little)),
    unicode(&["utf-16be"], utf16!(big)),
    // Big-endian, unless it starts with the little-endian mark.
    unicode(
        &["utf-16"],
        concat!(
            r"|(?-u:\xFF\xFE)",
            utf16!(little),
            r"|(?s-u:[^\xD8-\xDF\xFF].|\xFF[^\xFE]|[\xD8-\xDB].[\xDC-\xDF].)",
            utf16!(big)
        ),
    ),
    within_ascii(&["hex", "base16"], "([0-9A-Fa-f]{2})*"),
    within_ascii(
        &["base64"],
        "([A-Za-z0-9+/]{4})*([A-Za-z0-9+/][AQgw]==|[A-Za-z0-9+/]{2}[AEIMQUYcgkosw048]=)?",
    ),
    within_ascii(
        &["base64url"],
        "([A-Za-z0-9_-]{4})*([A-Za-z0-9_-][AQgw](==)?|[A-Za-z0-9_-]{2}[AEIMQUYcgkosw048]=?)?",
    ),
];

/// Case, `-` and `_` make no difference.
pub(super) fn find(table: &'static [Named], name: &str) -> Option<&'static Named> {
    let plain = |name: &str| name.replace(['-', '_'], "").to_ascii_lowercase();
    let name = plain(name);
    table.iter().find(|entry| entry.names.iter().any(|known| plain(known) == name))
}

/// What all of a value must match to pass a `Charset` or an `EncodingCheck`, if its name is known.
pub fn named_pattern(db: &dyn Db, sanitizer: Ty, is_text: bool) -> Option<&'static str> {
    let (validator, args) = as_validator(db, sanitizer)?;
    let [Const::Text(name)] = &args[..] else { return None };
    let entry = find(if validator == "Charset" { CHARSETS } else { ENCODINGS }, name)?;
    Some(if is_text { entry.text } else { entry.bytes })
}
