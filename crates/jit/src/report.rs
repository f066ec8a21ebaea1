//! Tells the user how a program ended.

use std::io::Write;

use teras_hir::diagnostic::Part;
use teras_hir::store::Expr;
use teras_hir::{Db, Node, Site};
use teras_runtime::Ending;

use crate::Options;
use crate::backend::Executable;

const PANIC_STATUS: i32 = 101;
const HEAP_MISUSE_STATUS: i32 = 102;
/// What a shell shows for a process that `SIGPIPE` has ended.
const CLOSED_PIPE_STATUS: i32 = 141;

const WITHHELD: &str = "the message is withheld, since it may depend on labeled or tainted data";
const REASON_WITHHELD: &str = "the reason is withheld, since it may depend on labeled data";

/// Prints what there is to say, and gives the exit status.
pub fn report(db: &dyn Db, executable: &Executable, ending: Ending, options: &Options) -> i32 {
    let sites = |frames: &[usize]| -> Vec<Site> {
        frames.iter().flat_map(|&address| executable.sites_at(address)).collect()
    };
    let panic = |sites: &[Site], message: &str| match sites.first() {
        Some(&site) => format!("panicked at {}:\n{message}", place(db, site, options)),
        None => format!("panicked:\n{message}"),
    };
    let (text, status) = match ending {
        Ending::Exit(status) => return status,
        Ending::ClosedPipe => return CLOSED_PIPE_STATUS,
        Ending::HeapMisuse(fault) => (format!("heap check failed: {fault}"), HEAP_MISUSE_STATUS),
        Ending::Fault { message, frames } => (panic(&sites(&frames), &message), PANIC_STATUS),
        Ending::Refusal { sanitizer, reason, frames } => {
            let sites = sites(&frames);
            let is_withheld = sites.iter().any(|&site| (options.withholds_reason)(site));
            let reason = if is_withheld { REASON_WITHHELD } else { &reason };
            (panic(&sites, &format!("`{sanitizer}` refused the value: {reason}")), PANIC_STATUS)
        }
        Ending::Panic { message, frames } => {
            let sites = sites(&frames);
            let is_withheld = sites.iter().any(|&site| (options.withholds_panic)(site));
            (panic(&sites, if is_withheld { WITHHELD } else { &message }), PANIC_STATUS)
        }
    };
    // If stderr is closed, the status is all that can be told.
    let _ = writeln!(std::io::stderr(), "{text}");
    status
}

/// `file:line:column`. A method call stands at the method's name, which tells the calls of a chain apart.
fn place(db: &dyn Db, mut site: Site, options: &Options) -> String {
    if let (Node::Expr(Part::Body, expr), Some(body)) = (site.node, teras_hir::body(db, site.def))
        && matches!(body.store.exprs[expr], Expr::MethodCall { .. })
        && !body.store.desugared.contains_idx(expr)
    {
        site.node = Node::Member(expr);
    }
    let location = site.locate(db);
    let before = location.file.source(db).get(..location.range.start).unwrap_or_default();
    let line = before.matches('\n').count() + 1;
    let column = before.chars().rev().take_while(|&character| character != '\n').count() + 1;
    format!("{}:{line}:{column}", (options.name_file)(location.file.path(db)))
}
