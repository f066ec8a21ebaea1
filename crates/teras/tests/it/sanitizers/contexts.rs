//! Each rewriter's result is read back as its context reads it. It must be the input, and no syntax.

use std::process::Command;

use percent_encoding::percent_decode_str;
use url::Url;

use super::results;
use crate::support::finish;

const HOSTILE: [&str; 26] = [
    "",
    "plain",
    " é😀\u{2028}\u{85} ",
    "<script>alert(1)</script><!--",
    "\" onmouseover='x' `y`=z>",
    "&amp; &#60; ]]>",
    "<svg><style><img src=x onerror=y></style><b onclick=z>",
    "<math><mtext><table><mglyph><style><!--</style><img title=\"--><img src=1>\">",
    "<scr<script>ipt>x</scr</script>ipt>",
    "\\\"; x(); // ${y} \\u0022",
    "}; a { b: url(c) } /*",
    "' OR '1'='1'; --",
    "\"; SELECT 1; --\\",
    "$(echo x) `echo y` $HOME * ; echo z '\\''",
    "--help",
    "*)(uid=*))(|(a=b,c+d",
    "a\r\nSet-Cookie: b\r\n\r\n",
    "\0-\u{1}\t\u{7F}",
    ".",
    "..",
    "../%2e%2e/a?b=c&d#e+f",
    "javascript:x()",
    "\u{1} JaVa\tScRiPt:x()",
    "data:text/html,<b>",
    "javascript&colon;x()",
    "https://example.org/a b?c='d'&e",
];

/// Whether the second text is right for the first.
type Judge = fn(&str, &str) -> bool;

const REWRITERS: [(&str, Judge); 22] = [
    ("HtmlEscape", is_markup_text),
    ("HtmlText", is_markup_text),
    ("XmlEscape", |input, out| {
        let is_forbidden = |c: char| c < ' ' && !"\t\r\n".contains(c);
        is_markup_text(&input.replace(is_forbidden, "\u{FFFD}"), out)
    }),
    ("HtmlAttribute", |input, out| only_symbols(out, "&#;") && is_markup_text(input, out)),
    ("HtmlScript", |input, out| {
        only_symbols(out, "\\")
            && !out.contains('\u{2028}')
            && is_json_string(input, &format!("\"{out}\""))
    }),
    ("HtmlStyle", |input, out| only_symbols(out, "\\") && hex_decoded(out, 6) == input),
    ("HtmlUrl", |_, out| {
        let link = markup_text(out).and_then(|link| base().join(&link).ok());
        out == "about:invalid" || link.is_some_and(|link| link.scheme() == "https")
    }),
    ("XssFilter", |_, out| markup_text(&out.replace("<b>", "").replace("</b>", "")).is_some()),
    ("SqlEscape", |input, out| is_sql_token(input, &format!("'{out}'"), "'")),
    ("SqlValue", |input, out| is_sql_token(input, out, "'")),
    ("SqlIdentifier", |input, out| is_sql_token(input, out, "\"")),
    ("JsonKey", is_json_string),
    ("JsonValue", is_json_string),
    ("UrlEncode", is_query_value),
    ("UrlQuery", is_query_value),
    ("UrlFragment", |input, out| {
        base().join(&format!("#{out}")).unwrap().fragment().map(decoded).unwrap() == input
    }),
    ("UrlPath", |input, out| {
        let url = base().join(&format!("/a/{out}/z")).unwrap();
        let segments: Vec<_> = url.path_segments().unwrap().map(decoded).collect();
        let is_dots = input == "." || input == "..";
        segments == ["a", &if is_dots { input.replace('.', "%2E") } else { input.into() }, "z"]
    }),
    ("ShellEscape", |input, out| shell_word(out) == Some(input.replace('\0', ""))),
    ("CommandArg", |input, out| {
        let input = input.replace('\0', "");
        shell_word(out) == Some(if input.starts_with('-') { format!("./{input}") } else { input })
    }),
    ("LdapEscape", |input, out| {
        !out.contains(|c| "*()\0,+=\"<>;#".contains(c))
            && out.trim_matches(' ') == out
            && hex_decoded(out, 2) == input
    }),
    ("TerminalEscape", |input, out| {
        let steers =
            |c: char| c.is_control() && c != '\t' || "\u{2028}\u{2029}\u{202e}".contains(c);
        !out.contains(steers) && (input == out) != input.contains(steers)
    }),
    ("HeaderSanitize", |input, out| {
        let visible = |text: &str| text.replace(char::is_control, "");
        !out.contains(['\r', '\n', '\0', '\u{85}']) && visible(out) == visible(input)
    }),
];

#[test]
fn no_input_breaks_out_of_its_context() {
    let made = results(&REWRITERS.map(|(name, _)| name), &HOSTILE);
    for ((name, is_right), outputs) in REWRITERS.iter().zip(made) {
        for (input, output) in HOSTILE.iter().zip(outputs) {
            let output = output.unwrap();
            assert!(is_right(input, &output), "{name} makes {output:?} of {input:?}");
        }
    }
}

fn only_symbols(text: &str, symbols: &str) -> bool {
    text.chars().all(|c| !c.is_ascii() || c.is_ascii_alphanumeric() || symbols.contains(c))
}

fn character(digits: &str, radix: u32) -> Option<char> {
    char::from_u32(u32::from_str_radix(digits, radix).ok()?)
}

fn is_markup_text(input: &str, out: &str) -> bool {
    markup_text(out).as_deref() == Some(input)
}

/// `None` if it has a tag, a quote or a stray `&`.
fn markup_text(markup: &str) -> Option<String> {
    if markup.contains(['<', '>', '"', '\'']) {
        return None;
    }
    let mut pieces = markup.split('&');
    let mut text = pieces.next()?.to_owned();
    for piece in pieces {
        let (name, rest) = piece.split_once(';')?;
        text.push(match name {
            "amp" => '&',
            "lt" => '<',
            "gt" => '>',
            "quot" => '"',
            "apos" => '\'',
            _ => match name.strip_prefix("#x") {
                Some(digits) => character(digits, 16)?,
                None => character(name.strip_prefix('#')?, 10)?,
            },
        });
        text.push_str(rest);
    }
    Some(text)
}

/// Reads each `\` with the digits after it.
fn hex_decoded(text: &str, digits: usize) -> String {
    let mut pieces = text.split('\\');
    let first = pieces.next().unwrap().to_owned();
    pieces.fold(first, |text, piece| {
        format!("{text}{}{}", character(&piece[..digits], 16).unwrap(), &piece[digits..])
    })
}

fn is_sql_token(input: &str, token: &str, quote: &str) -> bool {
    let inside = token.strip_prefix(quote).and_then(|rest| rest.strip_suffix(quote));
    let pieces: Vec<_> = inside.unwrap().split(&quote.repeat(2)).collect();
    !pieces.concat().contains(quote) && pieces.join(quote) == input
}

fn is_json_string(input: &str, out: &str) -> bool {
    !out.contains('<') && serde_json::from_str::<String>(out).is_ok_and(|text| text == input)
}

/// Only ever parsed.
fn base() -> Url {
    Url::parse("https://example.org/").unwrap()
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8().unwrap().into_owned()
}

fn is_query_value(input: &str, out: &str) -> bool {
    let url = base().join(&format!("?q={out}")).unwrap();
    only_symbols(out, "%-._~") && url.query_pairs().eq([("q".into(), input.into())])
}

/// The one word that a real shell reads.
fn shell_word(text: &str) -> Option<String> {
    let script = format!("set -- {text}; printf '%s:%s' $# \"$1\"");
    let printed = finish(Command::new("sh").args(["-c", &script]), b"").stdout;
    printed.strip_prefix("1:").map(str::to_owned)
}
