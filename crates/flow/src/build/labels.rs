//! Written levels, taints and rows as nodes of the graph.

use teras_ty::level::TaintSource;
use teras_ty::{Arg, Effect, Fold, Level, Param, Row, Taint};

use super::Builder;
use super::written::{Plain, Position, Zone};
use crate::graph::{Excess, NodeId, Nodes, Source};
use crate::label::{Atom, Dimension, Label, concrete};
use crate::reason::Declaration;
use crate::timing::Sensitivity;

/// A written label: the join of what is known and of what is inferred.
#[derive(Clone, Debug, Default)]
pub struct Terms {
    pub atoms: Label,
    pub variables: Nodes,
}

impl Builder<'_> {
    /// Adds a generic argument to `terms`, and tells whether it is of this graph's dimension.
    pub(super) fn add_terms(&mut self, arg: Arg, position: &Position, terms: &mut Terms) -> bool {
        self.out.mentions_taint |= matches!(arg, Arg::Taint(_));
        let is_secret = matches!(arg, Arg::Level(level) if self.is_secret_content(level, position));
        self.out.mentions_timing |= is_secret;
        match (arg, self.dimension) {
            (_, Dimension::Timing) if is_secret => {
                terms.atoms.push(Atom::Timing(Sensitivity::Exposed))
            }
            (Arg::Level(level), Dimension::Level) => self.add_level(level, position, terms),
            (Arg::Taint(taint), Dimension::Taint) => self.add_taint(taint, position, terms),
            (Arg::Row(row), Dimension::Row) => self.add_row(row, position, terms),
            _ => return false,
        }
        true
    }

    fn add_level(&mut self, level: Level, position: &Position, terms: &mut Terms) {
        // A join of products is System, but releasing it needs the authority of each.
        let is_kept = |value: &Level| *value == Level::System && matches!(level, Level::Join(_));
        match concrete(level).filter(|value| !is_kept(value)).unwrap_or(level) {
            Level::Public => {}
            Level::Infer => terms.variables.push(self.out.graph.inferred(position.owner)),
            Level::Param(param) => self.add_param(param, Atom::Level(level), position, terms),
            Level::Join(parts) => {
                parts.iter().for_each(|part| self.add_level(*part, position, terms))
            }
            Level::Meet(parts) if position.subst.is_some() => {
                let sides = parts.map(|part| self.node_of(Arg::Level(part), position));
                let (declaration, raised) = (self.declaration(position), Nodes::from_slice(&sides));
                let excess = Excess::Raises(raised);
                let meet =
                    self.out.graph.written(&Label::new(), &[], declaration, self.why, excess);
                self.pending.meets.push((meet, sides, declaration));
                terms.variables.push(meet);
            }
            level => terms.atoms.push(Atom::Level(level)),
        }
    }

    fn add_taint(&mut self, taint: Taint, position: &Position, terms: &mut Terms) {
        for &source in taint.iter() {
            match source {
                TaintSource::Named(_) => terms.atoms.push(Atom::Source(source)),
                TaintSource::Param(param) => {
                    self.add_param(param, Atom::Source(source), position, terms);
                }
                TaintSource::Infer => terms.variables.push(self.out.graph.inferred(position.owner)),
            }
        }
    }

    fn add_row(&mut self, row: Row, position: &Position, terms: &mut Terms) {
        let applied = |ty: Option<teras_ty::Ty>| match &position.subst {
            Some(subst) => {
                ty.map(|ty| if ty.has_params() { ty.substitute(&subst.erased) } else { ty })
            }
            None => ty,
        };
        terms.atoms.extend(row.effects.iter().map(|effect| {
            Atom::Effect(match *effect {
                Effect::Write(ty) => Effect::Write(applied(ty)),
                Effect::Sanitize(ty) => Effect::Sanitize(applied(ty)),
                Effect::Declared(effect, args) if let Some(subst) = &position.subst => {
                    Effect::Declared(
                        effect,
                        teras_ty::effects::applied_args(self.db, self.def, args, subst.erased),
                    )
                }
                Effect::Marker(marker, args) => match &position.subst {
                    Some(subst) => Effect::Marker(marker, args.substitute(&subst.erased)),
                    None => *effect,
                },
                other => other,
            })
        }));
        if let Some(tail) = row.tail {
            self.add_param(tail, Atom::RowParam(tail), position, terms);
        }
    }

    /// Another item's parameter stands for its argument; the checked item's own is itself.
    fn add_param(&mut self, param: Param, itself: Atom, position: &Position, terms: &mut Terms) {
        match position.argument(param) {
            Some(shape) => terms.variables.extend(self.out.shapes[shape].node),
            None => terms.atoms.push(itself),
        }
    }

    /// The node for a level, taint or row that stands alone, as in a `where` clause.
    pub(super) fn node_of(&mut self, arg: Arg, position: &Position) -> NodeId {
        let mut terms = Terms::default();
        self.add_terms(arg, position, &mut terms);
        self.written_node(&terms, &[], position)
    }

    /// The node for one position of a written type.
    pub(super) fn node_at(&mut self, position: &Position) -> NodeId {
        match &position.label {
            Some(terms) => self.labeled_node(terms, None, position),
            None => self.plain_node(position),
        }
    }

    /// `inner` is the node of the generic argument that the label is written on, if any.
    pub(super) fn labeled_node(
        &mut self,
        terms: &Terms,
        inner: Option<NodeId>,
        position: &Position,
    ) -> NodeId {
        if position.plain == Plain::AtLeast {
            let node = self.out.graph.inferred(position.owner);
            let declaration = self.declaration(position);
            let sources = terms.atoms.iter().map(|&atom| Source { node, atom, declaration });
            self.out.graph.sources.extend(sources);
            self.flow_all(&terms.variables, node);
            return node;
        }
        // A message keeps its own labels, which may be above its channel's level.
        let is_call =
            matches!(position.plain, Plain::Lifted { .. }) && !self.call.is_channel_operation;
        if let ([], &[variable]) = (&terms.atoms[..], &terms.variables[..])
            && (inner.is_none() || is_call && !self.out.graph.is_written(variable))
        {
            self.flow_all(inner.as_slice(), variable);
            return variable;
        }
        let cover: Nodes = inner.into_iter().chain(self.cover(position)).collect();
        self.written_node(terms, &cover, position)
    }

    fn written_node(&mut self, terms: &Terms, cover: &[NodeId], position: &Position) -> NodeId {
        if let ([], &[variable], []) = (&terms.atoms[..], &terms.variables[..], cover) {
            return variable;
        }
        let declaration = self.declaration(position);
        let open = terms.variables.iter().find(|variable| !self.out.graph.is_written(**variable));
        let excess = match open.or(terms.variables.first()) {
            Some(variable) => Excess::Raises(Nodes::from_slice(&[*variable])),
            None => Excess::Error(declaration),
        };
        let cover: Nodes = terms.variables.iter().chain(cover).copied().collect();
        self.out.graph.written(&terms.atoms, &cover, declaration, self.why, excess)
    }

    /// The node for a position at which no label is written.
    pub(super) fn plain_node(&mut self, position: &Position) -> NodeId {
        match (position.plain, position.zone) {
            _ if position.is_hole => self.out.graph.inferred(position.owner),
            (Plain::AtLeast, _) => self.out.graph.inferred(position.owner),
            (Plain::Lifted { level, .. }, Zone::Owned | Zone::Mutable) => level,
            (Plain::Sensitive(why), Zone::Owned | Zone::Mutable) => {
                self.sensitive_node(why, position)
            }
            // A quiet callee cannot write this cell, so it may be higher than the parameter shows.
            (Plain::Lifted { level, is_parameter: true }, Zone::SharedCell)
                if !self.is_timing() =>
            {
                let content = self.out.graph.inferred(None);
                self.flow_all(&[content], level);
                content
            }
            (Plain::Field { outer, .. }, Zone::Owned) => outer,
            (Plain::Field { lent: Some(lent), .. }, Zone::Mutable) => lent,
            _ => {
                let cover = self.cover(position);
                self.written_node(&Terms::default(), cover.as_slice(), position)
            }
        }
    }

    /// What a written label is raised by, because all who read the position are that high anyway.
    fn cover(&self, position: &Position) -> Option<NodeId> {
        match (position.plain, position.zone) {
            _ if self.dimension == Dimension::Row => None,
            (Plain::Variable, Zone::Owned) => self.context,
            (Plain::Lifted { .. }, Zone::Owned | Zone::Mutable) => self.context,
            (Plain::Field { outer, .. }, Zone::Owned) => Some(outer),
            _ => None,
        }
    }

    pub(super) fn declaration(&self, position: &Position) -> Declaration {
        Declaration { of: position.declared, met_at: self.site }
    }
}
