//! `SessionOp` as a write to the traffic of a channel, which is shared state at the channel's level.
//! So an operation is quiet at that level, by the rule for any other cell.

use teras_hir::{Db, DefId, LangItem, lang_item};
use teras_ty::{Effect, MarkerEffect, Row, Ty, TyKind, decl};

pub fn is_traffic(db: &dyn Db, written: Option<Ty>) -> bool {
    matches!(written.map(Ty::kind), Some(TyKind::Adt(def, _)) if def.as_lang_item(db) == Some(LangItem::Traffic))
}

pub fn is_channel_effect(effect: Effect) -> bool {
    matches!(effect, Effect::Marker(MarkerEffect::SessionOp | MarkerEffect::ChannelOp, _))
}

/// The row of a function with a body, and whether it says all. `SessionOp` names no level, so the
/// levels of the channels that the program's own function uses come from its body.
pub(super) fn row_of_body(db: &dyn Db, def: DefId, row: Option<Row>) -> (Option<Row>, bool) {
    let Some(written) = row.filter(|row| row.effects.iter().copied().any(is_channel_effect)) else {
        return (row, row.is_some());
    };
    let traffic = lang_item(db, LangItem::Traffic).map(|traffic| decl::type_of(db, traffic));
    let effects = written
        .effects
        .iter()
        .map(|&it| if is_channel_effect(it) { Effect::Write(traffic) } else { it });
    (Some(Row { effects: effects.collect(), ..written }), def.is_in_library(db))
}
