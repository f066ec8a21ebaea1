//! What a comparison finds.

use std::fmt;

use crate::model::{Item, Place};

#[derive(Debug, Default)]
pub struct Report {
    /// In the order of the interfaces' items.
    pub findings: Vec<Finding>,
    /// Whether further paths to the same findings were left out, since there are too many.
    pub is_cut: bool,
}

#[derive(Debug)]
pub struct Finding {
    /// From the outermost item inwards.
    pub path: Vec<Step>,
    pub message: String,
    /// The subtyping rules allow it, but today's runtimes do not.
    pub is_widening: bool,
    /// The item that one side lacks, if that is what was found.
    pub missing: Option<Item>,
}

#[derive(Clone, Debug)]
pub struct Step {
    /// Such as `parameter x`.
    pub text: String,
    pub old: Option<Place>,
    pub new: Option<Place>,
}

impl Report {
    /// With `is_strict`, a widening is a break too.
    pub fn breaks(&self, is_strict: bool) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(move |finding| is_strict || !finding.is_widening)
    }

    pub fn widenings(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|finding| finding.is_widening)
    }
}

impl Finding {
    /// Such as `export api › go › parameter x`.
    pub fn route(&self) -> String {
        self.path.iter().map(|step| step.text.as_str()).collect::<Vec<_>>().join(" › ")
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = if self.path.is_empty() { "" } else { ": " };
        write!(f, "{}{separator}{}", self.route(), self.message)
    }
}
