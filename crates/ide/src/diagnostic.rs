//! A diagnostic with its places found in the current text.

use teras_hir::{Code, Db, DefId, FixHint, Related, Severity};

use crate::source::Span;

/// The code of a fault in the checker itself. It is an error, since the item is left unchecked.
pub(crate) const INTERNAL_ERROR: &str = "internal-error";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub code: &'static str,
    pub severity: Severity,
    pub message: String,
    pub span: Span,
    /// What to say under the primary span, where no step stands there.
    pub label: Option<String>,
    pub related: Vec<Step>,
    /// Whether `related` is a chain of reasons, in order from the origin.
    pub is_chain: bool,
    pub help: Option<String>,
    pub(crate) item: Option<DefId>,
    pub(crate) hints: Vec<FixHint>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    pub span: Span,
    pub message: String,
}

impl Step {
    pub(crate) fn locate(db: &dyn Db, related: &Related) -> Step {
        Step { span: Span::of(db, related.site), message: related.message.clone() }
    }
}

impl Diagnostic {
    /// Gives a stage's diagnostic its places.
    pub fn locate(db: &dyn Db, found: &teras_hir::Diagnostic) -> Diagnostic {
        let span = Span::of(db, found.site);
        let mut related: Vec<Step> = found.related.iter().map(|r| Step::locate(db, r)).collect();
        let mut label = found.label.clone();
        let is_flow = matches!(
            found.code,
            Code::LabelLeak
                | Code::Unsanitized
                | Code::VariableTime
                | Code::MissingBarrier
                | Code::UndeclaredEffect
                | Code::InvalidDeclassify
                | Code::UnhandledEffect
                | Code::MissingPermission
                | Code::PermissionConflict
        );
        let is_chain = is_flow && !related.is_empty();
        if is_chain && let Some(message) = label.take() {
            related.push(Step { span: span.clone(), message });
        }
        Diagnostic {
            code: found.code.as_str(),
            severity: found.severity,
            message: found.message.clone(),
            span,
            label,
            related,
            is_chain,
            help: found.help.clone(),
            item: Some(found.site.def),
            hints: found.fixes.clone(),
        }
    }

    pub(crate) fn internal(span: Span, subject: &str, fault: &str) -> Diagnostic {
        Diagnostic {
            code: INTERNAL_ERROR,
            severity: Severity::Error,
            message: format!("the checker failed on {subject}, which is therefore not accepted"),
            span,
            label: None,
            related: Vec::new(),
            is_chain: false,
            help: Some(format!("this is a fault in teras; please report it with this: {fault}")),
            item: None,
            hints: Vec::new(),
        }
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// Whether a quick fix may exist for it.
    pub fn may_have_fix(&self) -> bool {
        !self.hints.is_empty()
    }
}

/// Puts diagnostics in source order and drops repeats.
pub(crate) fn sort(diagnostics: &mut Vec<Diagnostic>) {
    fn key(d: &Diagnostic) -> impl Ord + '_ {
        (&d.span.source.path, d.span.range.start, d.span.range.end, d.code, &d.message)
    }
    diagnostics.sort_by(|a, b| key(a).cmp(&key(b)));
    diagnostics.dedup_by(|a, b| key(a) == key(b));
}
