//! Random functions of one labeled number, as trees of statements.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use crate::support::Random;

const DEEPEST_EXPRESSION: u32 = 3;
const DEEPEST_BLOCK: u32 = 2;

/// One line more than it has blocks.
pub struct Statement {
    parts: Vec<String>,
    blocks: Vec<Vec<Statement>>,
    /// Where it was last written.
    lines: RangeInclusive<usize>,
}

pub struct Generator {
    choices: HashMap<&'static str, Vec<&'static str>>,
    random: Random,
}

impl Generator {
    pub fn new(seed: u64) -> Generator {
        let sections = include_str!("grammar.txt").split("\n= ").skip(1).map(|section| {
            let mut lines = section.lines().filter(|line| !line.is_empty());
            (lines.next().unwrap(), lines.collect())
        });
        Generator { choices: sections.collect(), random: Random::new(seed) }
    }

    pub fn declarations(&self) -> String {
        self.choices["declarations"].join(" ")
    }

    /// Statements, and then one that prints each variable.
    pub fn body(&mut self) -> Vec<Statement> {
        let count = 2 + self.random.below(5);
        let mut body: Vec<_> = (0..count).map(|_| self.statement(0)).collect();
        body.extend(self.choices["observations"].iter().map(|line| Statement::of([*line], vec![])));
        body
    }

    fn choose(&mut self, name: &str) -> &'static str {
        let index = self.random.below(self.choices[name].len());
        self.choices[name][index]
    }

    fn statement(&mut self, depth: u32) -> Statement {
        let is_compound = depth < DEEPEST_BLOCK && self.random.below(5) < 2;
        let template = self.choose(if is_compound { "compound" } else { "simple" });
        let text = self.expand(template, 0);
        let blocks = text.matches('¦').map(|_| {
            let count = 1 + self.random.below(2);
            (0..count).map(|_| self.statement(depth + 1)).collect()
        });
        Statement::of(text.split('¦'), blocks.collect())
    }

    fn expand(&mut self, template: &str, depth: u32) -> String {
        let mut pieces = template.split('$');
        let mut text = pieces.next().unwrap().to_owned();
        for piece in pieces {
            let end = piece.find(|c: char| !c.is_ascii_lowercase()).unwrap_or(piece.len());
            let is_deep = depth as usize + self.random.below(2) >= DEEPEST_EXPRESSION as usize - 1;
            let (name, rest) = piece.split_at(end);
            let choice = match name {
                "i" if is_deep => "$leaf",
                "b" if is_deep => "($leaf) > 2",
                _ => self.choose(name),
            };
            let expanded = self.expand(choice, depth + 1);
            text += &if name == "i" { format!("({expanded})") } else { expanded };
            text += rest;
        }
        text
    }
}

impl Statement {
    fn of<'a>(parts: impl IntoIterator<Item = &'a str>, blocks: Vec<Vec<Statement>>) -> Statement {
        Statement { parts: parts.into_iter().map(str::to_owned).collect(), blocks, lines: 0..=0 }
    }
}

pub fn write(body: &mut [Statement], lines: &mut Vec<String>) {
    for statement in body {
        let first = lines.len() + 1;
        lines.push(statement.parts[0].clone());
        for (block, part) in statement.blocks.iter_mut().zip(&statement.parts[1..]) {
            write(block, lines);
            lines.push(part.clone());
        }
        statement.lines = first..=lines.len();
    }
}

/// Removes the innermost statement on `line`, and tells whether there was one.
pub fn remove(body: &mut [Statement], line: usize) -> bool {
    let Some(index) = body.iter().position(|it| it.lines.contains(&line)) else { return false };
    let statement = &mut body[index];
    if !statement.blocks.iter_mut().any(|block| remove(block, line)) {
        // It stays as an empty line, so that a second error there removes nothing else.
        *statement = Statement { lines: statement.lines.clone(), ..Statement::of([""], vec![]) };
    }
    true
}
