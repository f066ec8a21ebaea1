//! Why a program that checks may still not compile.

use teras_hir::{Code, Diagnostic, Site};

pub type Result<T> = std::result::Result<T, Stop>;

#[derive(Debug)]
pub enum Stop {
    /// The code uses a value that cannot exist, so it never runs. The block ends here.
    Unreachable,
    Error(Code, String),
}

impl Stop {
    pub fn limit(message: String) -> Stop {
        Stop::Error(Code::LimitExceeded, message)
    }

    pub fn unsupported(message: String) -> Stop {
        Stop::Error(Code::Unsupported, message)
    }

    /// Something that the checker should have refused, or built otherwise.
    pub fn internal(what: impl std::fmt::Display) -> Stop {
        Stop::unsupported(format!("this cannot be compiled, by a fault in the toolchain: {what}"))
    }

    pub fn at(self, site: Site) -> Box<Diagnostic> {
        match self {
            Stop::Unreachable => Stop::internal("a value of an empty type").at(site),
            Stop::Error(code, message) => Box::new(Diagnostic::error(code, site, message)),
        }
    }
}

/// Whether the code that was just built can run to its end.
pub fn is_reachable(built: Result<()>) -> Result<bool> {
    match built {
        Ok(()) => Ok(true),
        Err(Stop::Unreachable) => Ok(false),
        Err(error) => Err(error),
    }
}
