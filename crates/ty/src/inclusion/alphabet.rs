//! One character to stand for each set of characters that some expressions treat alike.

use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, Hir, HirKind, Repetition};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Budget, Exhausted};

/// The first code of each range, and the one after its last.
type Ranges = Vec<(u32, u32)>;

/// UTF-8 gives each of these ranges one length. Surrogates, which are no characters, lie between.
const BY_LENGTH: [(u32, u32); 5] =
    [(0, 0x80), (0x80, 0x800), (0x800, 0xD800), (0xE000, 0x1_0000), (0x1_0000, 0x11_0000)];

/// The most readable come first. Characters of different lengths are never merged.
pub(super) fn of(expressions: &[Hir], budget: &mut Budget) -> Result<Vec<char>, Exhausted> {
    let mut sets: FxHashSet<Ranges> = BY_LENGTH.iter().map(|&range| vec![range]).collect();
    for expression in expressions {
        collect(expression, &mut sets);
        if expression.properties().look_set().contains_word() {
            let words = regex_syntax::parse(r"\w").map_err(|_| Exhausted)?;
            collect(&words, &mut sets);
        }
    }
    // ASCII is cut into single characters, so that the best of them can be picked.
    let ends = sets.iter().flatten().flat_map(|&(start, end)| [start, end]);
    let mut cuts: Vec<u32> = ends.chain(0..0x80).chain(['é' as u32]).collect();
    cuts.sort_unstable();
    cuts.dedup();

    // The piece that starts at each cut belongs to a group, and each set splits the groups.
    let mut groups = vec![0; cuts.len()];
    let mut count = 0;
    for set in &sets {
        let mut inside = FxHashMap::default();
        for &(start, end) in set {
            let [start, end] = [start, end].map(|code| cuts.partition_point(|&cut| cut < code));
            budget.spend(end - start)?;
            for group in &mut groups[start..end] {
                *group = *inside.entry(*group).or_insert_with(|| {
                    count += 1;
                    count
                });
            }
        }
    }
    let mut pieces: Vec<(char, u32)> = (cuts.iter().zip(groups))
        .filter_map(|(&cut, group)| Some((char::from_u32(cut)?, group)))
        .collect();
    pieces.sort_by_cached_key(|&(first, _)| awkwardness(first));
    let mut seen = FxHashSet::default();
    Ok(pieces.into_iter().filter(|&(_, group)| seen.insert(group)).map(|(it, _)| it).collect())
}

fn collect(hir: &Hir, sets: &mut FxHashSet<Ranges>) {
    let single = |character: char| vec![(character as u32, character as u32 + 1)];
    match hir.kind() {
        HirKind::Literal(text) => sets.extend(String::from_utf8_lossy(&text.0).chars().map(single)),
        HirKind::Class(class) => {
            let class = characters(class);
            sets.insert(class.iter().map(|it| (it.start() as u32, it.end() as u32 + 1)).collect());
        }
        HirKind::Look(_) => sets.extend(['\n', '\r'].map(single)),
        other => other.subs().iter().for_each(|sub| collect(sub, sets)),
    }
}

/// The parser allows only ASCII in a class of bytes.
fn characters(class: &Class) -> ClassUnicode {
    match class {
        Class::Unicode(class) => class.clone(),
        Class::Bytes(class) => class.to_unicode_class().unwrap_or_else(ClassUnicode::empty),
    }
}

pub(super) fn is_readable(character: char) -> bool {
    character == ' ' || character.is_ascii_graphic() || character.is_alphanumeric()
}

fn awkwardness(character: char) -> u8 {
    match character {
        'a'..='z' => 0,
        '0'..='9' => 1,
        'A'..='Z' => 2,
        '"' | '\\' | '`' => 4,
        '!'..='~' => 3,
        ' ' => 5,
        'é' => 6,
        _ if is_readable(character) => 7,
        '\n' | '\t' => 8,
        _ => 9,
    }
}

/// The expression with each class cut down to the characters of the alphabet.
pub(super) fn restrict(hir: &Hir, alphabet: &[char]) -> Hir {
    let each = |subs: &[Hir]| subs.iter().map(|sub| restrict(sub, alphabet)).collect();
    match hir.kind() {
        HirKind::Class(class) => {
            let mut kept =
                ClassUnicode::new(alphabet.iter().map(|&it| ClassUnicodeRange::new(it, it)));
            kept.intersect(&characters(class));
            Hir::class(Class::Unicode(kept))
        }
        HirKind::Repetition(repeated) => Hir::repetition(Repetition {
            sub: Box::new(restrict(&repeated.sub, alphabet)),
            ..*repeated
        }),
        HirKind::Capture(group) => restrict(&group.sub, alphabet),
        HirKind::Concat(subs) => Hir::concat(each(subs)),
        HirKind::Alternation(subs) => Hir::alternation(each(subs)),
        HirKind::Empty | HirKind::Literal(_) | HirKind::Look(_) => hir.clone(),
    }
}
