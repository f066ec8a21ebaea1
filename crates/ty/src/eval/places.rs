//! Fields, elements, mutable references and assignment in constant expressions.

use std::sync::Arc;

use teras_hir::store::{BinaryOp, Expr, ExprId};
use teras_hir::{Code, Name, Site};

use super::machine::{Flow, Frame, Machine, SILENT, error, unable};
use super::value::{Place, Value};
use crate::{Ty, decl};

impl<'db> Machine<'db> {
    pub(super) fn field_index(&self, base: &Value, name: &Name, site: Site) -> Flow<usize> {
        let index = match *base {
            Value::Adt(adt, variant, _) => decl::variants(self.db, adt)
                .get(variant as usize)
                .and_then(|own| own.fields.iter().position(|field| field.0 == *name)),
            _ => name.parse().ok(),
        };
        let index = index.filter(|&index| index < base.parts().len()).ok_or_else(|| {
            unable(site, &format!("the field `{name}` of {}", base.describe(self.db)))
        })?;
        self.admit_field(site, base, index).map(|()| index)
    }

    pub(super) fn index(&mut self, frame: &Frame<'db>, index: ExprId, len: usize) -> Flow<usize> {
        let site = frame.site(index);
        let Value::Int(int) = self.read(frame, index, Some(Ty::usize()))? else {
            return Err(unable(site, "this index"));
        };
        usize::try_from(int.value).ok().filter(|&index| index < len).ok_or_else(|| {
            error(
                Code::NotConstant,
                site,
                format!("computing this constant reads element {int} of only {len}"),
            )
        })
    }

    pub(super) fn load(&self, place: &Place, site: Site) -> Flow<&Value> {
        let root = self.locals.get(place.frame).and_then(|locals| locals.get(&place.binding));
        let found = root.and_then(|root| {
            place.path.iter().try_fold(root, |value, &index| value.parts().get(index))
        });
        found.ok_or_else(|| unable(site, "with this reference"))
    }

    pub(super) fn place(&mut self, frame: &Frame<'db>, expr: ExprId) -> Flow<Place> {
        let site = frame.site(expr);
        let (mut place, index) = match &frame.store.exprs[expr] {
            &Expr::Local(binding) => {
                return Ok(Place { frame: self.locals.len() - 1, binding, path: Vec::new() });
            }
            Expr::Deref(pointer) => match self.eval(frame, *pointer, None)? {
                Value::Pointer(place) => return Ok((*place).clone()),
                _ => return Err(unable(site, "with this reference")),
            },
            Expr::Field { base, name } => {
                let base = self.target(frame, *base)?;
                let index = self.field_index(self.load(&base, site)?, name, site)?;
                (base, index)
            }
            Expr::Index { base, index }
                if frame.types.is_none_or(|types| !types.callees.contains_key(&expr)) =>
            {
                let base = self.target(frame, *base)?;
                let len = self.load(&base, site)?.parts().len();
                (base, self.index(frame, *index, len)?)
            }
            _ => return Err(unable(site, "with a mutable reference to this")),
        };
        place.path.push(index);
        Ok(place)
    }

    /// The place of an expression, below any mutable references.
    pub(super) fn target(&mut self, frame: &Frame<'db>, expr: ExprId) -> Flow<Place> {
        let mut place = self.place(frame, expr)?;
        while let Value::Pointer(next) = self.load(&place, frame.site(expr))? {
            place = (**next).clone();
            self.spend(1, frame.site(expr))?;
        }
        Ok(place)
    }

    pub(super) fn assign(
        &mut self,
        frame: &Frame<'db>,
        site: Site,
        op: Option<BinaryOp>,
        target: ExprId,
        value: ExprId,
    ) -> Flow {
        let mut value = self.eval(frame, value, None)?;
        let place = self.place(frame, target)?;
        if let Some(op) = op {
            value = self.apply(op, self.load(&place, site)?, &value, site)?;
        }
        let mut slot = self
            .locals
            .get_mut(place.frame)
            .ok_or(SILENT)?
            .entry(place.binding)
            .or_insert(Value::Function);
        for index in place.path {
            let (Value::List(parts) | Value::Adt(_, _, parts)) = slot else { return Err(SILENT) };
            if Arc::strong_count(parts) > 1 {
                self.steps += parts.len() as u64 / 8;
            }
            slot = Arc::make_mut(parts).get_mut(index).ok_or(SILENT)?;
        }
        *slot = value;
        Ok(Value::unit())
    }
}
