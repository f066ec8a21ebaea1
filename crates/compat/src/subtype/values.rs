//! The rules of value, result and function types.

use std::mem;

use rustc_hash::FxHashSet;

use super::Comparison;
use crate::model::{Case, Form, Function, Mark, Named, Primitive, Type, TypeId, Variance};

/// Shared types can give exponentially many paths. Past this many findings, each gets one path.
const MOST_FINDINGS: usize = 1_000;

/// Two types, the labels around the wanted one, and the direction.
type Goal = (TypeId, TypeId, Vec<Mark>, bool);

#[derive(Default)]
pub(super) struct Memory {
    /// The goals being compared, which a recursive type may assume.
    open: FxHashSet<Goal>,
    equal: FxHashSet<Goal>,
    different: FxHashSet<Goal>,
    has_assumed: bool,
    cover: Vec<Mark>,
}

impl<'a> Comparison<'a> {
    pub(super) fn outermost(&mut self, given: TypeId, wanted: TypeId) {
        let before = self.report.findings.len();
        self.types(given, wanted);
        // What was assumed on the way may have turned out false.
        if mem::take(&mut self.memory.has_assumed) && self.report.findings.len() > before {
            self.memory.equal.clear();
        }
    }

    fn types(&mut self, given: TypeId, wanted: TypeId) {
        let (given, wanted) = (self.model.peel(given), self.model.peel(wanted));
        let goal = (given, wanted, self.memory.cover.clone(), self.is_reversed);
        let before = self.report.findings.len();
        if self.memory.equal.contains(&goal) {
            return;
        }
        if before >= MOST_FINDINGS && self.memory.different.contains(&goal) {
            self.report.is_cut = true;
            return;
        }
        if !self.memory.open.insert(goal.clone()) {
            self.memory.has_assumed = true;
            return;
        }
        self.structures(given, wanted);
        let Memory { open, equal, different, .. } = &mut self.memory;
        open.remove(&goal);
        if self.report.findings.len() == before { equal } else { different }.insert(goal);
    }

    fn under(&mut self, cover: Vec<Mark>, compare: impl FnOnce(&mut Self)) {
        let outer = mem::replace(&mut self.memory.cover, cover);
        compare(self);
        self.memory.cover = outer;
    }

    fn part(&mut self, text: &str, given: Option<TypeId>, wanted: Option<TypeId>) {
        self.within(text.to_owned(), [None; 2], |this| this.optional(given, wanted));
    }

    fn optional(&mut self, given: Option<TypeId>, wanted: Option<TypeId>) {
        let is_unknown = |ty: Option<TypeId>| {
            ty.is_some_and(|ty| matches!(self.model[self.model.peel(ty)], Type::Unknown))
        };
        match (given, wanted) {
            (Some(given), Some(wanted)) => self.types(given, wanted),
            (None, None) => {}
            _ if is_unknown(given) || is_unknown(wanted) => {}
            _ => {
                let [giver, taker] = self.sides();
                let [given, wanted] = [given, wanted]
                    .map(|ty| ty.map_or("nothing".to_owned(), |ty| self.model.show(ty)));
                self.refuse(format!("{giver} gives {given} where {taker} expects {wanted}"));
            }
        }
    }

    fn structures(&mut self, given: TypeId, wanted: TypeId) {
        let (model, judge) = (self.model, self.rules.judge);
        match (&model[given], &model[wanted]) {
            (Type::Unknown, _) | (_, Type::Unknown) => {}
            (_, Type::Labeled(inner, label)) => {
                let mut cover = self.memory.cover.clone();
                if let Err(position) = cover.binary_search(label) {
                    cover.insert(position, *label);
                }
                self.under(cover, |this| this.types(given, *inner));
            }
            (Type::Labeled(inner, label), _) => {
                if let Some(why) = judge.label(*label, &self.memory.cover) {
                    self.refuse(why);
                }
                self.types(*inner, wanted);
            }
            (Type::Primitive(a), Type::Primitive(b)) if a == b => {}
            (Type::Primitive(a), Type::Primitive(b)) if widens(*a, *b) => {
                self.widen(format!("{} widens to {}", model.show(given), model.show(wanted)));
            }
            (Type::Record(Form::Members, members), Type::Record(Form::Members, wanted)) => {
                self.each_wanted("member", members, wanted);
            }
            (Type::Record(form, fields), Type::Record(wanted_form, wanted_fields)) => {
                self.forms(*form, *wanted_form);
                let noun = if *wanted_form == Form::Flags { "flag" } else { "field" };
                self.fields(noun, fields, wanted_fields);
            }
            (Type::Variant(form, cases), Type::Variant(wanted_form, wanted_cases)) => {
                self.forms(*form, *wanted_form);
                self.cases(cases, wanted_cases);
            }
            (Type::List(a, length), Type::List(b, wanted_length)) if length == wanted_length => {
                self.part("element", Some(*a), Some(*b));
            }
            (Type::Map(key, value), Type::Map(wanted_key, wanted_value)) => {
                self.part("key", Some(*key), Some(*wanted_key));
                self.part("value", Some(*value), Some(*wanted_value));
            }
            (Type::Future(a), Type::Future(b)) => self.part("value", *a, *b),
            (Type::Stream(a), Type::Stream(b)) => self.part("element", *a, *b),
            (Type::Own(a), Type::Own(b)) | (Type::Borrow(a), Type::Borrow(b)) => {
                self.same_resource(*a, *b);
            }
            (Type::Function(a), Type::Function(b)) => {
                self.under(Vec::new(), |this| this.functions(a, b));
            }
            (Type::Native(a, parts), Type::Native(b, wanted_parts))
                if parts.len() == wanted_parts.len() && judge.native(*a, *b) =>
            {
                for (part, Named { name, value: (variance, wanted), .. }) in
                    parts.iter().zip(wanted_parts)
                {
                    let compare = |this: &mut Self| this.varying(*variance, part.value.1, *wanted);
                    match name.is_empty() {
                        true => compare(self),
                        false => self.within(name.clone(), [None; 2], compare),
                    }
                }
            }
            _ => self.refuse(format!("{} does not fit {}", model.show(given), model.show(wanted))),
        }
    }

    fn varying(&mut self, variance: Variance, given: TypeId, wanted: TypeId) {
        if variance == Variance::Covariant {
            return self.types(given, wanted);
        }
        self.under(Vec::new(), |this| {
            let before = this.report.findings.len();
            if variance == Variance::Invariant {
                this.types(given, wanted);
            }
            if this.report.findings[before..].iter().all(|finding| finding.is_widening) {
                this.reversed(|this| this.types(wanted, given));
            }
        });
    }

    fn forms(&mut self, given: Form, wanted: Form) {
        if given != wanted && given != Form::Any && wanted != Form::Any {
            self.widen(format!("{} stands for {}", given.noun(), wanted.noun()));
        }
    }

    /// The position in `among` of the member at `index` of the other side.
    fn position<T>(&self, among: &[Named<T>], name: &str, index: usize) -> Option<usize> {
        let is_it = |member: &Named<T>| !name.is_empty() && self.is_same_name(&member.name, name);
        let beside = among.get(index);
        let by_position =
            || beside.filter(|it| name.is_empty() || it.name.is_empty()).map(|_| index);
        match beside {
            Some(member) if is_it(member) => Some(index),
            _ => among.iter().position(is_it).or_else(by_position),
        }
    }

    /// Each that is wanted must be given. Returns the positions of those that are.
    fn each_wanted(
        &mut self,
        noun: &str,
        given: &[Named<TypeId>],
        wanted: &[Named<TypeId>],
    ) -> Vec<usize> {
        let mut taken = Vec::new();
        for (index, field) in wanted.iter().enumerate() {
            let position = self.position(given, &field.name, index);
            taken.extend(position);
            let found = position.map(|position| &given[position]);
            let places = [found.and_then(|it| it.place.as_ref()), field.place.as_ref()];
            self.within(step_to(noun, &field.name, index), places, |this| match found {
                Some(found) => this.types(found.value, field.value),
                None => this.refuse(this.absence()),
            });
        }
        taken
    }

    /// Records, and lists of named values such as parameters.
    fn fields(&mut self, noun: &str, given: &[Named<TypeId>], wanted: &[Named<TypeId>]) {
        let [giver, taker] = self.sides();
        let taken = self.each_wanted(noun, given, wanted);
        // Beside a missing one, a further one is likely the same under another name.
        if taken.len() == wanted.len() && given.len() > wanted.len() {
            for (index, field) in given.iter().enumerate().filter(|it| !taken.contains(&it.0)) {
                self.within(
                    step_to(noun, &field.name, index),
                    [field.place.as_ref(), None],
                    |this| {
                        this.widen(format!("{giver} gives it and {taker} ignores it"));
                    },
                );
            }
        }
        if !taken.is_sorted() {
            self.widen(format!("the {noun}s are in another order"));
        }
    }

    /// Each case that may be given must be known, or refine one that is.
    fn cases(&mut self, given: &[Named<Case>], wanted: &[Named<Case>]) {
        let [giver, taker] = self.sides();
        let (mut known, mut is_all_known) = (Vec::new(), true);
        for (index, case) in given.iter().enumerate() {
            let position = self.position(wanted, &case.name, index);
            known.extend(position);
            let found = position.map(|position| &wanted[position]);
            let refined = found.or_else(|| self.refined(case, given, wanted));
            is_all_known &= refined.is_some();
            let places = [case.place.as_ref(), found.and_then(|it| it.place.as_ref())];
            self.within(format!("case {}", case.name), places, |this| match (found, refined) {
                (Some(found), _) => this.optional(case.value.payload, found.value.payload),
                (None, Some(refined)) => {
                    this.widen(format!("{taker} takes it as {}, which it refines", refined.name));
                    if refined.value.payload.is_some() {
                        this.optional(case.value.payload, refined.value.payload);
                    }
                }
                (None, None) => {
                    this.refuse(format!("{giver} may give it, but {taker} does not know it"));
                }
            });
        }
        if is_all_known && known.len() < wanted.len() {
            for (_, case) in wanted.iter().enumerate().filter(|it| !known.contains(&it.0)) {
                self.within(format!("case {}", case.name), [None, case.place.as_ref()], |this| {
                    this.widen(format!("{taker} knows it and {giver} never gives it"));
                });
            }
        }
        if !known.is_sorted() {
            self.widen("the cases are in another order".to_owned());
        }
    }

    /// The nearest wanted case that `case` refines, directly or through its siblings.
    fn refined<'c>(
        &self,
        case: &Named<Case>,
        siblings: &[Named<Case>],
        wanted: &'c [Named<Case>],
    ) -> Option<&'c Named<Case>> {
        let next =
            |name: &&String| siblings.iter().find(|it| it.name == **name)?.value.refines.as_ref();
        let mut chain =
            std::iter::successors(case.value.refines.as_ref(), next).take(siblings.len());
        chain.find_map(|name| wanted.iter().find(|it| self.is_same_name(&it.name, name)))
    }

    fn functions(&mut self, given: &Function, wanted: &Function) {
        let sides @ [giver, taker] = self.sides();
        if given.is_async != wanted.is_async {
            let [is, is_not] = if given.is_async { [giver, taker] } else { [taker, giver] };
            self.refuse(format!("it is async in {is}, but not in {is_not}"));
        }
        self.reversed(|this| this.fields("parameter", &wanted.params, &given.params));
        let places = [given.result_place.as_ref(), wanted.result_place.as_ref()];
        self.within("result".to_owned(), places, |this| this.optional(given.result, wanted.result));
        if let Some((given, wanted)) = given.contract.zip(wanted.contract) {
            for fault in self.rules.judge.contract(given, wanted, sides) {
                self.within(fault.name, [None; 2], |this| this.refuse(fault.value));
            }
        }
    }
}

fn step_to(noun: &str, name: &str, index: usize) -> String {
    if name.is_empty() { format!("{noun} {}", index + 1) } else { format!("{noun} {name}") }
}

/// Whether every value of one number type is a value of another.
fn widens(given: Primitive, wanted: Primitive) -> bool {
    use Primitive::{Float, Signed, Unsigned};
    match (given, wanted) {
        (Signed(n) | Unsigned(n), Signed(m))
        | (Unsigned(n), Unsigned(m))
        | (Float(n), Float(m)) => m > n,
        _ => false,
    }
}
