//! Replacing parameters of every kind by their arguments.

use super::{Flags, Fold, Folder, shift};
use crate::level::TaintSource;
use crate::{Arg, Const, Interned, Level, Region, Row, Taint, Ty, TyKind};

pub(super) struct Substitute<'a> {
    args: &'a [Arg],
    depth: u32,
}

impl<'a> Substitute<'a> {
    pub(super) fn new(args: &'a [Arg]) -> Self {
        Substitute { args, depth: 0 }
    }

    fn get(&self, param: crate::Param) -> Option<Arg> {
        self.args.get(param.index as usize).map(|&arg| shift(arg, self.depth))
    }
}

impl Folder for Substitute<'_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        match ty.kind() {
            _ if !ty.flags().intersects(Flags::PARAM | Flags::WRITTEN) => ty,
            TyKind::Param(param) => match self.get(param) {
                Some(Arg::Type(argument)) => argument,
                Some(_) => Ty::error(),
                None => ty,
            },
            _ => ty.fold_parts(self),
        }
    }

    fn arg(&mut self, arg: Arg) -> Arg {
        let whole = match arg {
            Arg::Level(Level::Param(param)) => Some(param),
            Arg::Taint(taint) => match *taint {
                [TaintSource::Param(param)] => Some(param),
                _ => None,
            },
            Arg::Row(row) if row.effects.is_empty() => row.tail,
            _ => None,
        };
        whole.and_then(|param| self.get(param)).unwrap_or_else(|| arg.fold_parts(self))
    }

    fn region(&mut self, region: Region) -> Region {
        let Region::Param(param) = region else { return region };
        match self.get(param) {
            Some(Arg::Region(argument)) => argument,
            Some(_) => Region::Erased,
            None => region,
        }
    }

    fn constant(&mut self, constant: Const) -> Const {
        let Const::Param(param) = constant else { return constant };
        match self.get(param) {
            Some(Arg::Const(argument)) => argument,
            Some(_) => Const::Error,
            None => constant,
        }
    }

    fn level(&mut self, level: Level) -> Level {
        match level {
            Level::Param(param) => match self.get(param) {
                Some(Arg::Level(argument)) => argument,
                Some(_) => Level::Infer,
                None => level,
            },
            Level::Join(sides) => Level::Join(Interned::new(sides.map(|side| self.level(side)))),
            Level::Meet(sides) => Level::Meet(Interned::new(sides.map(|side| self.level(side)))),
            _ => level,
        }
    }

    fn taint(&mut self, taint: Taint) -> Taint {
        crate::level::union(taint.iter().flat_map(|&source| {
            let TaintSource::Param(param) = source else { return vec![source] };
            match self.get(param) {
                Some(Arg::Taint(argument)) => argument.to_vec(),
                Some(_) => vec![TaintSource::Infer],
                None => vec![source],
            }
        }))
    }

    fn row(&mut self, row: Row) -> Option<Row> {
        let row = row.fold_parts(self);
        Some(match row.tail.and_then(|tail| self.get(tail)) {
            Some(Arg::Row(rest)) => {
                let added = rest.effects.iter().filter(|effect| !row.effects.contains(effect));
                Row { effects: row.effects.iter().chain(added).copied().collect(), tail: rest.tail }
            }
            Some(_) => Row { tail: None, ..row },
            None => row,
        })
    }

    fn cross_binder(&mut self, step: i32) {
        self.depth = self.depth.saturating_add_signed(step);
    }
}
