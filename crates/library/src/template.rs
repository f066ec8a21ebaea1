//! The repetition that TERAS, having no macros, cannot write itself.
//!
//! ```text
//! @for T, BITS in u8:8 u16:16
//! impl $T { const BITS: u32 = $BITS; }
//! @if $T in u8
//! impl Byte for $T {}
//! @end
//! @end
//! ```
//!
//! Directives stand on lines of their own and nest. `@let NAME = text` binds a name up to the end
//! of its block. `${NAME}` is `$NAME` where a letter follows. `$(x#,)N` repeats `x#,` for `#` from
//! 0 up to the value of `N`, and `$[x#,]N` does the same for text with unbalanced parentheses. In
//! the items of a `@for`, `~` stands for a space. `$$` is a dollar sign.

type Bindings = Vec<(String, String)>;

/// The text that `template` stands for, or what is wrong with it.
pub fn expand(template: &str) -> Result<String, String> {
    let lines: Vec<&str> = template.lines().collect();
    let mut out = String::new();
    expand_block(&lines, &Bindings::new(), &mut out)?;
    Ok(out)
}

fn expand_block(mut lines: &[&str], outer: &Bindings, out: &mut String) -> Result<(), String> {
    let mut bindings = outer.clone();
    while let [line, rest @ ..] = lines {
        lines = rest;
        let text = substitute(line, &bindings)?;
        let Some(directive) = text.trim_start().strip_prefix('@') else {
            out.push_str(&text);
            out.push('\n');
            continue;
        };
        let malformed = || format!("malformed directive `{}`", line.trim());
        let (keyword, operands) = directive.split_once(' ').ok_or_else(malformed)?;
        if keyword == "let" {
            let (name, value) = operands.split_once(" = ").ok_or_else(malformed)?;
            bindings.push((name.to_owned(), value.to_owned()));
            continue;
        }
        let (subject, items) = operands.split_once(" in ").ok_or_else(malformed)?;
        let end = matching_end(rest).ok_or_else(|| format!("`{}` has no `@end`", line.trim()))?;
        let body = &rest[..end];
        lines = &rest[end + 1..];
        match keyword {
            "if" | "unless" => {
                if items.split_whitespace().any(|item| item == subject) == (keyword == "if") {
                    expand_block(body, &bindings, out)?;
                }
            }
            "for" => {
                for item in items.split_whitespace() {
                    let mut inner = bindings.clone();
                    let pairs = subject.split(", ").zip(item.split(':'));
                    inner.extend(
                        pairs.map(|(name, value)| (name.to_owned(), value.replace('~', " "))),
                    );
                    expand_block(body, &inner, out)?;
                }
            }
            _ => return Err(malformed()),
        }
    }
    Ok(())
}

fn matching_end(lines: &[&str]) -> Option<usize> {
    let mut depth = 1;
    lines.iter().position(|line| {
        match line.split_whitespace().next() {
            Some("@for" | "@if" | "@unless") => depth += 1,
            Some("@end") => depth -= 1,
            _ => {}
        }
        depth == 0
    })
}

fn substitute(line: &str, bindings: &Bindings) -> Result<String, String> {
    let mut out = String::new();
    let mut rest = line;
    while let Some((before, after)) = rest.split_once('$') {
        out.push_str(before);
        let close = match after.chars().next() {
            Some('(') => ')',
            Some('[') => ']',
            Some('$') => {
                out.push('$');
                rest = &after[1..];
                continue;
            }
            _ => {
                let (value, after) = look_up(after, bindings)?;
                out.push_str(value);
                // An empty name takes its space with it, so that `&$MUT T` gives `&T`.
                let stands_alone = value.is_empty() && out.ends_with(['&', ' ']);
                rest = if stands_alone { after.strip_prefix(' ').unwrap_or(after) } else { after };
                continue;
            }
        };
        let (piece, after) = after[1..]
            .split_once(close)
            .ok_or_else(|| format!("unclosed repetition in `{line}`"))?;
        let (count, after) = look_up(after, bindings)?;
        let count: usize = count.parse().map_err(|_| format!("`{count}` is not a count"))?;
        let piece = substitute(piece, bindings)?;
        out.extend((0..count).map(|index| piece.replace('#', &index.to_string())));
        rest = after;
    }
    out.push_str(rest);
    Ok(out)
}

/// The value of the name that `text` starts with, and what follows the name.
fn look_up<'b, 't>(text: &'t str, bindings: &'b Bindings) -> Result<(&'b str, &'t str), String> {
    let (name, rest) = match text.strip_prefix('{').and_then(|braced| braced.split_once('}')) {
        Some(parts) => parts,
        None => text.split_at(text.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(text.len())),
    };
    let binding = bindings.iter().rev().find(|(bound, _)| bound == name);
    binding
        .map(|(_, value)| (value.as_str(), rest))
        .ok_or_else(|| format!("`${name}` is not bound"))
}
