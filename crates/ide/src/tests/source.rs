use crate::Encoding::{Characters, Utf8, Utf16};
use crate::{Lines, Position, Source};

fn source(text: &str) -> Source {
    Source { path: "a.teras".into(), text: text.into(), lines: Lines::new(text) }
}

fn at(line: usize, column: usize) -> Position {
    Position { line, column }
}

#[test]
fn columns_count_in_each_encoding() {
    let source = source("é😀x");
    for (encoding, column) in [(Utf8, 6), (Utf16, 3), (Characters, 2)] {
        assert_eq!(source.position(6, encoding), at(0, column));
        assert_eq!(source.offset(at(0, column), encoding), 6);
    }
}

#[test]
fn every_kind_of_line_end_counts() {
    let source = source("a\nb\r\nc\rd");
    let starts: Vec<usize> = (0..4).map(|line| source.offset(at(line, 0), Utf16)).collect();
    assert_eq!(starts, [0, 2, 5, 7]);
}

#[test]
fn positions_that_do_not_exist_are_clamped() {
    let source = source("😀\r\nb");
    assert_eq!(source.offset(at(0, 1), Utf16), 0);
    assert_eq!(source.offset(at(0, 99), Utf16), 4);
    assert_eq!(source.offset(at(9, 0), Utf16), 7);
    assert_eq!(source.position(2, Utf16), at(0, 0));
    assert_eq!(source.position(99, Utf16), at(1, 1));
}
