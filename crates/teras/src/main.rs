//! The `teras` command.

mod check;
mod compat;
mod inputs;
mod output;
mod report;
mod run;
mod test;
mod why;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{Parser, Subcommand};
use teras_ide::guard;

use crate::report::Format;

/// Checks and runs TERAS: Rust, with types that stop leaks and injection
#[derive(Parser)]
#[command(name = "teras", version, arg_required_else_help = true)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Report every error in files or folders
    #[command(after_help = "Exit status: 0 without errors, 1 with errors, 2 for a wrong call.")]
    Check {
        /// A file, a folder, or `-` for standard input
        #[arg(value_name = "PATH", required_unless_present = "library")]
        paths: Vec<PathBuf>,
        /// How to print the errors
        #[arg(long, value_enum, default_value_t)]
        format: Format,
        /// Check the standard library; each PATH names one of its modules
        #[arg(long, hide = true)]
        library: bool,
    },
    /// Check a program, compile it and run its `main`
    #[command(after_help = "Exit status: the program's, 1 if it does not check, 101 on a panic.")]
    Run {
        /// A file of the program, or `-` for standard input
        file: PathBuf,
        /// The role context to start in, such as `Alice` or "Alice join Debug" [default: 0]
        #[arg(long)]
        role: Option<String>,
        /// Arguments for the program
        #[arg(last = true)]
        args: Vec<String>,
        /// Run this test instead of `main`
        #[arg(long, hide = true, value_name = "NAME")]
        test: Option<String>,
        /// Read unsaved texts from standard input
        #[arg(long, hide = true)]
        buffers: bool,
    },
    /// Run each `#[test]` function in a process of its own
    #[command(after_help = "Exit status: 0 if all pass, 1 otherwise, 2 for a wrong call.")]
    Test {
        /// A file, a folder, or `-` for standard input
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<PathBuf>,
        #[command(flatten)]
        options: test::Options,
        /// Read unsaved texts from standard input
        #[arg(long, hide = true)]
        buffers: bool,
    },
    /// Show the type, levels and effects at a place, and the reasons for them
    Why {
        /// Lines and columns start at 1
        #[arg(value_name = "FILE:LINE:COLUMN")]
        place: String,
    },
    /// Tell whether one interface can replace another, with the path to each break
    #[command(after_help = "Exit status: 0 if it can, 1 if not, 2 for a wrong call or a bad file.")]
    Compat(compat::Options),
    /// Serve an editor over the Language Server Protocol, on standard input and output
    Lsp {
        /// Accepted for clients that pass it; there is no other transport
        #[arg(long)]
        stdio: bool,
    },
}

/// A wrong call or an unreadable file, as one line.
struct Refusal(String);

/// The exit status.
type Outcome = Result<u8, Refusal>;

const FAILED: u8 = 1;
const REFUSED: u8 = 2;

fn main() -> ExitCode {
    let outcome = match Arguments::try_parse() {
        Ok(arguments) => on_analysis_thread(arguments.command),
        Err(error) => usage(&error),
    };
    ExitCode::from(outcome.unwrap_or_else(|Refusal(message)| {
        output::eprint(&format!("teras: {message}\n"));
        REFUSED
    }))
}

fn on_analysis_thread(command: Command) -> Outcome {
    guard::silence_contained_panics();
    let fault = |fault: &str| Refusal(format!("internal error, please report it: {fault}"));
    let thread = guard::analysis_thread("main")
        .spawn(|| guard::contain(|| execute(command)))
        .map_err(|error| Refusal(format!("cannot start a thread: {error}")))?;
    thread.join().map_err(|_| fault("the analysis was cancelled"))?.map_err(|text| fault(&text))?
}

fn execute(command: Command) -> Outcome {
    match command {
        Command::Check { paths, format, library: false } => check::files(&paths, format),
        Command::Check { paths, format, library: true } => check::library(&paths, format),
        Command::Run { file, role, args, test, buffers } => {
            run::run(&file, role, args, test, buffers)
        }
        Command::Test { paths, options, buffers } => test::test(&paths, &options, buffers),
        Command::Why { place } => why::why(&place),
        Command::Compat(options) => compat::compat(&options),
        Command::Lsp { stdio: _ } => teras_lsp::serve(own_path()?, teras_library::FILES)
            .map_err(|error| Refusal(format!("cannot start the server: {error}"))),
    }
}

fn own_path() -> Result<PathBuf, Refusal> {
    std::env::current_exe().map_err(|error| Refusal(format!("cannot find itself: {error}")))
}

/// Prints help where it is asked for, and makes one line of anything else.
fn usage(error: &clap::Error) -> Outcome {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        _ = error.print();
        return Ok(if error.use_stderr() { REFUSED } else { 0 });
    }
    let text = error.render().to_string();
    let parts: Vec<String> = text
        .split("\n\n")
        .take_while(|part| !part.starts_with("Usage:") && !part.starts_with("For more"))
        .map(|part| part.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    Err(Refusal(format!("{}; see `teras --help`", parts.join("; ").trim_start_matches("error: "))))
}
