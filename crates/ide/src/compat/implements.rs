//! `#[implements("api.wit")]`: a module, checked against the exports of a world.
//!
//! The WIT is read through the database, so a change to it is noticed like one to a source file.

use std::path::Path;

use rustc_hash::FxHashSet;
use teras_compat::{
    Component, Extern, Finding, Model, Named, Package, Place, Report, Rules, WitError, compare,
    short_name,
};
use teras_hir::{Code, Crate, Db, DefId, DefKind, Implements, Severity, Site};
use teras_syntax::{SyntaxKind, SyntaxNode};

use super::items::Reader;
use super::marks::Marks;
use super::peer::Peer;
use super::spelling;
use crate::analysis::Analysis;
use crate::check::Unit;
use crate::diagnostic::{Diagnostic, Step};
use crate::hover::{Hover, Why};
use crate::source::{Span, source};
use crate::{guard, normalize, tree};

/// A hover explains no more findings than this.
const MOST_REASONS: usize = 5;

/// One attribute.
struct Claim<'db> {
    module: DefId,
    written: &'db Implements,
    span: Span,
}

struct Verdict {
    /// Such as ``the world `shop` ``.
    subject: String,
    model: Model,
    report: Report,
}

#[salsa::tracked(returns(deref))]
fn implementing_modules(db: &dyn Db, krate: Crate) -> Vec<(DefId, Implements)> {
    if krate == db.library() {
        return Vec::new();
    }
    let modules = krate.defs(db).iter().filter(|def| def.kind(db) == DefKind::Module);
    let claims = modules.flat_map(|&module| {
        module.attrs(db).iter().filter_map(Implements::of).map(move |written| (module, written))
    });
    claims.collect()
}

fn claims(db: &dyn Db, krate: Crate) -> Vec<Claim<'_>> {
    let modules = implementing_modules(db, krate).chunk_by(|a, b| a.0 == b.0);
    let claims = modules.flat_map(|claims| {
        let (module, mut spans) = (claims[0].0, attributes(db, claims[0].0).into_iter());
        claims.iter().map(move |(_, written)| {
            let span = spans.find(|span| span.text().contains(&written.path));
            Claim {
                module,
                written,
                span: span.unwrap_or_else(|| Span::of(db, Site::name(module))),
            }
        })
    });
    claims.collect()
}

/// The module's outer and inner `implements` attributes, in order.
fn attributes(db: &dyn Db, module: DefId) -> Vec<Span> {
    let name = Span::of(db, Site::name(module));
    let declaration = tree::covering(db, &name).find(|node| node.kind() == SyntaxKind::Module);
    let declaration = declaration.filter(|_| module.parent(db).is_some());
    let is_list = |node: &SyntaxNode| node.kind() == SyntaxKind::ItemList;
    let own_file = Span::new(source(db, module.file(db)), 0..0);
    let contents = match declaration.as_ref().and_then(|node| node.children().find(is_list)) {
        Some(list) => (list, name.source.clone()),
        None => (tree::root(db, &own_file), own_file.source),
    };
    let holders = declaration.map(|node| (node, name.source)).into_iter().chain([contents]);
    let spans = holders.flat_map(|(holder, source)| {
        let attrs = holder.children().filter(|node| node.kind() == SyntaxKind::Attr);
        attrs.map(move |attr| Span::new(source.clone(), tree::bytes(attr.text_range())))
    });
    spans.filter(|span| span.text().contains("implements")).collect()
}

impl Analysis {
    /// The errors that stand in these files, wherever their attributes do.
    pub(crate) fn check_implements(&self, units: &[Unit]) -> Vec<Diagnostic> {
        let db = &self.db;
        let (mut found, mut seen) = (Vec::new(), FxHashSet::default());
        for &(krate, _) in units.iter().filter(|unit| seen.insert(unit.0)) {
            // A fault in listing the items is reported with the file.
            for claim in guard::contain(|| claims(db, krate)).unwrap_or_default() {
                let errors = guard::contain(|| self.errors(&claim)).unwrap_or_else(|fault| {
                    vec![Diagnostic::internal(claim.span.clone(), "this attribute", &fault)]
                });
                let is_here = |error: &Diagnostic| {
                    units.contains(&(krate, db.file_at(&error.span.source.path)))
                };
                found.extend(errors.into_iter().filter(is_here));
            }
        }
        found
    }

    fn verdict(&self, claim: &Claim<'_>) -> Result<Verdict, WitError> {
        let Implements { path, world, interface, .. } = claim.written;
        let folder = claim.span.source.path.parent().unwrap_or(Path::new(""));
        let package = Package::load(self, &normalize(&folder.join(path)))?;
        let fault = |message| WitError { message, place: None };
        let mut model = Model::default();
        let (subject, read) = match interface {
            Some(name) => (format!("the interface `{name}`"), package.interfaces(&mut model)),
            None => {
                let hint = if world.is_none() { "; add `world = \"…\"`" } else { "" };
                let read = package.world(&mut model, world.as_deref());
                let read = read.map_err(|why| fault(why + hint))?;
                let noun = if package.world_names().is_empty() { "package" } else { "world" };
                (format!("the {noun} `{}`", read.name), read.value)
            }
        };
        let Extern::Component(mut wanted) = read else { unreachable!("a world is a component") };
        if let Some(name) = interface {
            wanted.exports.retain(|item| short_name(&item.name) == name);
            if wanted.exports.is_empty() {
                return Err(fault(format!("it has no interface `{name}`")));
            }
        }
        let mut marks = Marks::default();
        let peer = Peer::of(&model, &wanted);
        let reader = Reader::new(&self.db, &mut model, &mut marks, claim.module, Some(&peer));
        let mut given =
            reader.component().map_err(|why| fault(format!("the module: {why}")))?.exports;
        if let Some(name) = interface {
            given = vec![Named::new(name, Extern::Instance(given))];
        }
        let rules =
            Rules { old: "the WIT", new: "the module", has_plain_names: true, ..Rules::default() };
        let exporting = |exports| Extern::Component(Component { imports: Vec::new(), exports });
        let report = compare(&model, &exporting(wanted.exports), &exporting(given), rules);
        Ok(Verdict { subject, model, report })
    }

    fn errors(&self, claim: &Claim<'_>) -> Vec<Diagnostic> {
        let error = |message, span, related: Vec<Step>, is_chain, help| Diagnostic {
            code: Code::IncompatibleInterface.as_str(),
            severity: Severity::Error,
            message,
            span,
            label: None,
            related,
            is_chain,
            help,
            item: None,
            hints: Vec::new(),
        };
        let verdict = match self.verdict(claim) {
            Ok(verdict) => verdict,
            Err(WitError { message, place }) => {
                let at = place.map(|it| Step {
                    span: self.span_at(&it),
                    message: "the fault is here".into(),
                });
                let message = format!("cannot check against `{}`: {message}", claim.written.path);
                return vec![error(message, claim.span.clone(), Vec::from_iter(at), false, None)];
            }
        };
        // Many functions may share one wrong field.
        let mut causes = FxHashSet::default();
        let breaks = verdict.report.breaks(claim.written.is_strict);
        let first_of_its_cause = breaks.filter(|finding| {
            let placed =
                finding.path.iter().rposition(|step| step.old.is_some() || step.new.is_some());
            let steps = finding.path[placed.unwrap_or(0)..].iter();
            causes.insert((
                steps.map(|it| (&it.text, &it.old, &it.new)).collect::<Vec<_>>(),
                &finding.message,
            ))
        });
        let errors = first_of_its_cause.map(|finding| {
            let (span, steps) = self.chain(claim, &verdict, finding);
            let declaration =
                finding.missing.as_ref().and_then(|it| spelling::declaration(&verdict.model, it));
            let help = match declaration {
                Some(text) => Some(format!("add {text}")),
                None => finding
                    .is_widening
                    .then(|| "this is a widening, which `strict` refuses".to_owned()),
            };
            error(finding.to_string(), span, steps, true, help)
        });
        errors.collect()
    }

    /// Where the module has the fault, and the steps from the attribute to there.
    fn chain(&self, claim: &Claim<'_>, verdict: &Verdict, finding: &Finding) -> (Span, Vec<Step>) {
        let db = &self.db;
        let files = claim.module.krate(db).files(db);
        let is_own = |place: &Place| files.contains(&db.file_at(&place.file));
        let steps = || finding.path.iter();
        let own =
            || steps().filter_map(|step| Some((step, step.new.as_ref().filter(|it| is_own(it))?)));
        let in_signature =
            own().find(|(step, _)| step.text.starts_with("parameter ") || step.text == "result");
        let at_fault = in_signature.or(own().next_back());
        let span = at_fault.map_or(claim.span.clone(), |(_, place)| self.span_at(place));

        let mut chain = Vec::new();
        if span != claim.span {
            let message = format!("the module implements {}", verdict.subject);
            chain.push(Step { span: claim.span.clone(), message });
        }
        let declared: Vec<_> =
            steps().filter_map(|step| Some((step, step.old.as_ref()?))).collect();
        // The function or the parameter comes before a part of its type; an instance says nothing.
        let is_part =
            |step: &str| ["field ", "flag ", "case "].iter().any(|it| step.starts_with(it));
        let shown = 1 + usize::from(declared.last().is_some_and(|(step, _)| is_part(&step.text)));
        for (step, place) in &declared[declared.len().saturating_sub(shown)..] {
            let message = format!("the WIT declares `{}`", step.text.trim_start_matches("export "));
            chain.push(Step { span: self.span_at(place), message });
        }
        if let Some((step, place)) = own().next_back().filter(|it| self.span_at(it.1) != span) {
            let message = format!("the module declares `{}`", step.text);
            chain.push(Step { span: self.span_at(place), message });
        }
        chain.push(Step { span: span.clone(), message: finding.message.clone() });
        (span, chain)
    }

    /// The hover of an `implements` attribute, and of the name of its module.
    pub(crate) fn hover_implements(&self, krate: Crate, word: &Span) -> Option<Hover> {
        let db = &self.db;
        let claim = claims(db, krate).into_iter().find(|claim| {
            claim.span.source.path == word.source.path
                && claim.span.range.contains(&word.range.start)
                || Span::of(db, Site::name(claim.module)) == *word
        })?;
        let code = format!("mod {}", claim.module.name(db));
        let mut hover = Hover { docs: claim.module.docs(db), ..Hover::new(word.clone(), code) };
        let verdict = match self.verdict(&claim) {
            Ok(verdict) => verdict,
            Err(error) => {
                hover
                    .facts
                    .push(("Implements", format!("{}: {}", claim.written.path, error.message)));
                return Some(hover);
            }
        };
        let breaks: Vec<&Finding> = verdict.report.breaks(claim.written.is_strict).collect();
        let widenings: Vec<&Finding> = verdict.report.widenings().collect();
        let (answer, findings) = match (breaks.len(), widenings.len()) {
            (0, 0) => ("yes".to_owned(), breaks),
            (0, _) => ("yes, by widening, which today's runtimes do not do".to_owned(), widenings),
            (1, _) => ("no, 1 break".to_owned(), breaks),
            (count, _) => (format!("no, {count} breaks"), breaks),
        };
        let subject = verdict.subject.replace('`', "");
        hover.facts.push(("Implements", format!("{subject} of {}", claim.written.path)));
        hover.facts.push(("Fits", answer));
        hover.why.extend(findings.into_iter().take(MOST_REASONS).map(|finding| Why {
            label: finding.route(),
            steps: self.chain(&claim, &verdict, finding).1,
        }));
        Some(hover)
    }
}
