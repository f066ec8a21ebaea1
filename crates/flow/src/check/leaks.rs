//! Flows to places that are too low, and lifted calls that are not quiet.

use rustc_hash::FxHashSet;
use teras_hir::{Code, Db, DefId, Diagnostic, FixHint, LangItem, Node, Site};
use teras_ty::infer::infer;
use teras_ty::{Level, TyKind};

use super::quiet::Listener;
use crate::analysis::Analysis;
use crate::build::{Lift, LiftKind, implemented_item};
use crate::effects::{Fact, Runs};
use crate::explain::{self, Chain, Noise};
use crate::graph::{Edge, Excess, NodeId};
use crate::label::{Atom, Dimension};
use crate::reason::{Declaration, Declared, Step};
use crate::solve::{Path, Solution};

pub fn check(
    db: &dyn Db,
    def: DefId,
    dimension: Dimension,
    solved: &Analysis,
    found: &mut Vec<Diagnostic>,
) {
    if solved.constraints.graph.sources.is_empty() {
        return;
    }
    let mut leaks =
        Leaks { db, def, dimension, solved, found, mistakes: FxHashSet::default(), explicit: None };
    let lifts =
        || solved.constraints.lifts.iter().filter(|lift| solved.solution.is_labeled(lift.level));
    lifts()
        .filter(|lift| matches!(lift.kind, LiftKind::Call(_)))
        .for_each(|lift| leaks.check_lift(lift));
    lifts().filter(|lift| lift.kind == LiftKind::Panic).for_each(|lift| leaks.check_panic(lift));
    leaks.check_written_labels();
    lifts().filter(|lift| lift.kind == LiftKind::Holding).for_each(|lift| leaks.check_lift(lift));
    lifts().filter(|lift| lift.kind == LiftKind::Drop).for_each(|lift| leaks.check_lift(lift));
}

/// Two findings with one of these in common come from one mistake.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Mistake {
    At(Site),
    /// One branch decides what a place gets.
    Branch(Site, Declared),
    /// Data from this declaration meets code that does this.
    Heard(Declaration, Fact),
}

struct Leaks<'a> {
    db: &'a dyn Db,
    def: DefId,
    dimension: Dimension,
    solved: &'a Analysis,
    found: &'a mut Vec<Diagnostic>,
    mistakes: FxHashSet<Mistake>,
    /// The solution without control flow.
    explicit: Option<Solution>,
}

impl Leaks<'_> {
    fn is_new(&mut self, keys: impl IntoIterator<Item = Mistake>) -> bool {
        keys.into_iter().filter(|key| !self.mistakes.insert(*key)).count() == 0
    }

    fn data(&self, atom: Atom) -> String {
        let name = explain::atom_name(self.db, atom);
        if self.dimension == Dimension::Level {
            format!("{name} data")
        } else {
            format!("unsanitized {name} data")
        }
    }

    fn path(&self, node: NodeId, atom: Atom) -> Option<Path> {
        self.solved.solution.path(&self.solved.constraints.graph, node, atom)
    }

    fn chain(&self, path: &Path, fallback: Site) -> Chain {
        explain::chain_to_use(self.db, &self.solved.constraints.graph, path, fallback)
    }

    fn subject(&self, chain: &Chain) -> String {
        let text = chain.value.and_then(|value| explain::expression_text(self.db, value));
        text.map_or("it".to_string(), |text| format!("`{text}`"))
    }

    fn check_written_labels(&mut self) {
        let Analysis { constraints, solution, order } = self.solved;
        let mut broken = Vec::new();
        for check in &constraints.graph.checks {
            let Some(Excess::Error(place)) = constraints.graph.node(check.to).excess.as_deref()
            else {
                continue;
            };
            let atoms = solution.uncovered(check, order).into_iter();
            let nearest = atoms.min_by_key(|atom| solution.distance(check.from, *atom));
            broken.extend(nearest.map(|atom| (check, *place, atom)));
        }
        // Of two ways to one use, the one that the data itself takes explains it better.
        broken.sort_by_key(|(check, _, atom)| {
            (
                constraints.graph.why(check.why).step == Step::Context,
                solution.distance(check.from, *atom),
            )
        });
        for (check, place, atom) in broken {
            self.report_flow(check, place, atom);
        }
    }

    fn report_flow(&mut self, check: &Edge, place: Declaration, atom: Atom) {
        let (db, graph) = (self.db, &self.solved.constraints.graph);
        let Some(mut path) = self.path(check.from, atom) else { return };
        path.edges.push(*check);
        let why = graph.why(check.why);
        let chain = self.chain(&path, why.site);
        let last_use = path
            .edges
            .iter()
            .rfind(|edge| !edge.is_backward)
            .map_or(why, |edge| graph.why(edge.why));
        let branch = chain
            .condition
            .filter(|_| chain.value.is_none())
            .map(|site| Mistake::Branch(site, place.of));
        let keys = [chain.use_site, last_use.site].map(Mistake::At);
        let keys = keys.into_iter().take(if chain.use_site == last_use.site { 1 } else { 2 });
        if !self.is_new(keys.chain(branch)) {
            return;
        }
        let atom = check.pass.apply(atom, &self.solved.order).unwrap_or(atom);
        let bound = self.solved.solution.label(check.to);
        let mut target = explain::describe_place(db, place);
        let mut declared = target.clone();
        // A plain field has the label of the whole value, but the field is what the user wrote.
        let written = if check.is_backward { why.value } else { Some(why.site) };
        if let Some(field) = written.and_then(|site| explain::written_place_text(db, site))
            && field.starts_with(&format!("{}.", target.trim_matches('`')))
        {
            declared = format!("field `{}`", field.rsplit('.').next().unwrap_or_default());
            target = format!("`{field}`");
        }
        let message = match self.dimension {
            Dimension::Level => {
                let level = self.solved.order.level_of(&bound).display(db);
                format!("{} reaches {target}, which is {level}", self.data(atom))
            }
            _ => format!("{} reaches {target}", self.data(atom)),
        };
        let label = self.last_step(&chain, &path, last_use.step, place, &target);
        let advice = (last_use.step != Step::Conformance)
            .then(|| self.relabeling(place, atom, &declared))
            .flatten();
        // A release can only go down, so beside the source it must go to what is below both.
        let order = &self.solved.order;
        let release = match order.meet(order.level_of(&[atom]), order.level_of(&bound)) {
            Level::Meet(_) => Level::Public,
            level => level,
        };
        let mut diagnostic = self.diagnostic(message, &chain, release, advice).with_label(label);
        diagnostic.related.extend(explain::why_against_the_data(db, graph, &path.edges));
        self.found.push(diagnostic);
    }

    fn last_step(
        &self,
        chain: &Chain,
        path: &Path,
        step: Step,
        place: Declaration,
        target: &str,
    ) -> String {
        let subject = self.subject(chain);
        let is_result = place.of == Declared::Result(self.def);
        let is_alias = path.edges.last().is_some_and(|edge| edge.is_backward);
        match (step, chain.value) {
            (Step::Conformance, _) => {
                "but callers of the trait's method rely on the labels that the trait writes"
                    .to_string()
            }
            _ if path.edges.iter().all(|edge| edge.is_backward) => {
                let holder = |edge: &Edge| self.solved.constraints.graph.why(edge.why).fixed_by;
                if path.edges.iter().filter_map(holder).any(|holder| holder.is_reversed) {
                    format!("and a caller could then pass it to {target}")
                } else {
                    format!("and through this alias it could be written to {target}")
                }
            }
            _ if chain.is_choice => format!("so what is written to {target} here reveals it"),
            (_, None) if is_result && !is_alias => {
                "so which result is returned reveals it".to_string()
            }
            (_, None) if chain.condition.is_some() => {
                format!("so whether this changes {target} reveals it")
            }
            (_, None) => format!("and it reaches {target} here"),
            _ if is_result && !is_alias => format!("and {subject} is returned here"),
            (Step::Argument(_), _) if matches!(place.of, Declared::Parameter(def, _) if def != self.def) =>
            {
                format!("and {subject} is passed here")
            }
            _ => format!("and {subject} is written to {target} here"),
        }
    }

    /// How to raise the place instead of lowering the data.
    fn relabeling(&self, place: Declaration, atom: Atom, target: &str) -> Option<String> {
        let is_own = match place.of {
            Declared::Parameter(def, _)
            | Declared::Result(def)
            | Declared::Field(def, _)
            | Declared::Item(def) => {
                !def.is_in_library(self.db) && implemented_item(self.db, def).is_none()
            }
            Declared::Variable(_) => true,
            Declared::Bound(_) | Declared::EmptyCell | Declared::Erased | Declared::Expression => {
                false
            }
        };
        if is_own
            && self.dimension == Dimension::Level
            && let Some(name) = explain::channel_of_place(self.db, place)
        {
            return Some(format!(
                "make {target} a `{name}<…, {}>`",
                explain::atom_name(self.db, atom)
            ));
        }
        let wrapper = if self.dimension == Dimension::Level { "Labeled" } else { "Tainted" };
        is_own.then(|| {
            format!(
                "write `{wrapper}<…, {}>` in the type of {target}",
                explain::atom_name(self.db, atom)
            )
        })
    }

    fn check_lift(&mut self, lift: &Lift) {
        let db = self.db;
        let label = self.solved.solution.label(lift.level);
        let listener = Listener {
            db,
            def: self.def,
            dimension: self.dimension,
            order: &self.solved.order,
            label: &label,
        };
        let Some((noise, atom)) = listener.hear_lift(lift) else { return };
        let Some(path) = self.path(lift.level, atom) else { return };
        let mut chain = self.chain(&path, lift.site);
        if chain.value.is_none() || lift.kind == LiftKind::Drop {
            chain.use_site = lift.site;
        }
        let heard = Mistake::Heard(
            Declaration { met_at: Site::name(self.def), ..path.source.declaration },
            noise.fact,
        );
        let is_repeat = !self.mistakes.insert(heard) && !matches!(lift.kind, LiftKind::Call(_));
        if is_repeat || !self.is_new([Mistake::At(lift.site)]) {
            return;
        }
        if chain.use_site != lift.site && !self.is_new([Mistake::At(chain.use_site)]) {
            return;
        }
        let graph = &self.solved.constraints.graph;
        let (message, step) = match path.edges.last().map(|edge| graph.why(edge.why).step) {
            Some(Step::Answers(_)) => {
                chain.use_site = lift.site;
                self.describe_answer(lift, &noise, atom)
            }
            _ => self.describe_lift(lift, &noise, atom, &chain),
        };
        let inside = explain::noise_steps(db, Some(self.def), &noise);
        let advice = advice_for(db, noise.fact).or_else(|| {
            super::handlers::advice(db, lift.callee()?, noise.fact, chain.value.is_some())
        });
        let mut diagnostic = self.diagnostic(message, &chain, Level::Public, advice);
        if inside.is_empty() {
            diagnostic.label = Some(step);
        } else {
            diagnostic = diagnostic.with_related(chain.use_site, step);
            diagnostic.related.extend(inside);
        }
        self.found.push(diagnostic);
    }

    fn describe_answer(&self, lift: &Lift, noise: &Noise, atom: Atom) -> (String, String) {
        let name = match lift.kind {
            LiftKind::Call(callee) => explain::callee_name(self.db, callee, lift.site),
            _ => "a destructor".to_string(),
        };
        let (data, verb) = (self.data(atom), explain::noise_verb(self.db, noise));
        (
            format!("a handler can give {data} to {name}, which {verb}"),
            format!("and {name} runs under that handler here"),
        )
    }

    /// The message, and what to say at the use.
    fn describe_lift(
        &self,
        lift: &Lift,
        noise: &Noise,
        atom: Atom,
        chain: &Chain,
    ) -> (String, String) {
        let db = self.db;
        let (data, subject, verb) =
            (self.data(atom), self.subject(chain), explain::noise_verb(db, noise));
        let LiftKind::Call(callee) = lift.kind else {
            let dropped = match lift.runs {
                Some(Runs::Drop(ty)) => format!("a `{}`", ty.display(db)),
                _ => "a value".to_string(),
            };
            let step = match lift.kind {
                LiftKind::Drop => format!("so dropping {dropped} here reveals it"),
                _ => format!("so {dropped} here depends on it, and dropping that reveals it"),
            };
            return (format!("{data} reaches the destructor of {dropped}, which {verb}"), step);
        };
        let name = explain::callee_name(db, callee, lift.site);
        if let Some(own) = callee.and_then(|callee| {
            super::handlers::describe_leak(db, callee, &data, chain.value.map(|_| &*subject))
        }) {
            return own;
        }
        let is_output = matches!(
            callee.and_then(|def| def.as_lang_item(db)),
            Some(LangItem::Print | LangItem::Eprint)
        );
        let output =
            if self.dimension == Dimension::Level { "Public output" } else { "the output" };
        match (is_output, chain.value.is_some()) {
            (true, true) => {
                (format!("{data} reaches {output}"), format!("and {subject} is printed here"))
            }
            (true, false) => (
                format!("{data} reaches {output}"),
                "so whether this prints reveals it".to_string(),
            ),
            (false, true) if subject == name => (
                format!("{data} decides what {name} is, and it {verb}"),
                format!("so calling {name} here reveals it"),
            ),
            (false, true) => (
                format!("{data} reaches {name}, which {verb}"),
                format!("and {subject} is passed to {name} here"),
            ),
            (false, false) => (
                format!("{data} decides whether {name} runs, and it {verb}"),
                format!("so whether {name} runs here reveals it"),
            ),
        }
    }

    /// A panic that labeled code raises withholds its message, but none may spell out labeled data.
    fn check_panic(&mut self, lift: &Lift) {
        let Analysis { constraints, solution, order } = self.solved;
        let context = solution.join(lift.context);
        let above =
            solution.label(lift.level).into_iter().find(|atom| !order.covers(&context, *atom));
        let path = above.and_then(|atom| self.path(lift.level, atom)).or_else(|| {
            let is_explicit = |step| !matches!(step, Step::Condition | Step::RunsClosure(_));
            let explicit = self
                .explicit
                .get_or_insert_with(|| Solution::of(&constraints.graph, order, is_explicit));
            explicit.path(&constraints.graph, lift.level, *explicit.label(lift.level).first()?)
        });
        let Some(path) = path else { return };
        let chain = self.chain(&path, lift.site);
        if self.is_new([Mistake::At(chain.use_site)]) {
            let message = format!(
                "{} reaches a panic's message, which is output",
                self.data(above.unwrap_or(path.source.atom))
            );
            let label = format!("and {} is put in the message here", self.subject(&chain));
            let advice = Some("leave it out of the message".to_string());
            let diagnostic =
                self.diagnostic(message, &chain, Level::Public, advice).with_label(label);
            self.found.push(diagnostic);
        }
    }

    fn diagnostic(
        &self,
        message: String,
        chain: &Chain,
        level: Level,
        advice: Option<String>,
    ) -> Diagnostic {
        let db = self.db;
        let code =
            if self.dimension == Dimension::Level { Code::LabelLeak } else { Code::Unsanitized };
        let error = Diagnostic {
            related: chain.steps.clone(),
            ..Diagnostic::error(code, chain.use_site, message)
        };
        if self.def.is_derived(db) {
            return error.with_help("derived code is checked like any other; write this impl by hand, without the field");
        }
        let candidates = chain.candidates.iter().copied();
        let text = chain.candidates.first().and_then(|value| explain::expression_text(db, *value));
        let text = text.unwrap_or("…".to_string());
        let (remedy, fixes): (_, Vec<_>) = if self.dimension == Dimension::Level {
            let shown =
                if level == Level::Public { "public".to_string() } else { level.display(db) };
            let level = level.display(db);
            let remedy =
                format!("if this may be {shown}, say why: `declassify!({text}, {level}, \"…\")`");
            (
                remedy,
                candidates
                    .map(|value| FixHint::Declassify { value, level: level.clone() })
                    .collect(),
            )
        } else {
            let remedy = match chain.candidates.first().and_then(|value| sanitizer_for(db, *value))
            {
                Some(name) => {
                    format!("sanitize it for where it goes, as in `sanitize!<{name}>({text})`")
                }
                None => {
                    "pass it through a sanitizer for its type, or format it and sanitize the text"
                        .to_string()
                }
            };
            (remedy, candidates.map(|value| FixHint::Sanitize { value, sanitizer: None }).collect())
        };
        let help = match (advice, fixes.is_empty()) {
            (Some(advice), false) => Some(format!("{advice}; or, {remedy}")),
            (None, false) => Some(remedy),
            (advice, true) => advice,
        };
        Diagnostic { help, fixes, ..error }
    }
}

/// One that takes the type of the value.
fn sanitizer_for(db: &dyn Db, value: Site) -> Option<&'static str> {
    let Node::Expr(_, expr) = value.node else { return None };
    let own = infer(db, value.def).expr_types.get(expr)?.kind();
    let mut ty = own;
    while let TyKind::Ref(.., target) = ty {
        ty = target.kind();
    }
    match (own, ty) {
        (_, TyKind::Str) => Some("HtmlEscape"),
        (_, TyKind::Adt(adt, _)) if adt.as_lang_item(db) == Some(LangItem::String) => {
            Some("HtmlEscape")
        }
        (TyKind::Int(_), _) => Some("IntegerBoundsCheck<0, 100>"),
        (TyKind::Float(_), _) => Some("FloatFiniteCheck"),
        _ => None,
    }
}

pub(super) fn advice_for(db: &dyn Db, fact: Fact) -> Option<String> {
    match fact {
        Fact::Unbounded(method)
            if method.parent(db).is_some_and(|owner| crate::effects::is_fn_trait(db, owner)) =>
        {
            Some("give the bound a row, as in `Fn(…) {} -> …`".to_string())
        }
        Fact::Unbounded(method) if method.is_in_library(db) => {
            Some("take the value without a label, and let callers lift the call".to_string())
        }
        Fact::Unbounded(method) => {
            Some(format!("give `{}` a row in its trait, such as `{{}}`", method.name(db)))
        }
        Fact::Dynamic => Some(
            "write a row, such as `{}`, on the trait's method or the `dyn Fn` type".to_string(),
        ),
        _ => None,
    }
}
