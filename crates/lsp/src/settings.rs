//! What the client said it can do.

use teras_ide::Encoding;
use tower_lsp_server::ls_types::{InitializeParams, MarkupKind, PositionEncodingKind};

#[derive(Clone, Copy)]
pub struct Settings {
    pub encoding: Encoding,
    pub has_markdown: bool,
    /// A client that cannot be asked to pull again would miss what an edit does to other files,
    /// so diagnostics are pushed to it.
    pub pulls_diagnostics: bool,
    pub has_versioned_edits: bool,
    pub can_watch_files: bool,
    /// The client shows `teras/runOutput`, and needs no copy in its log.
    pub shows_run_output: bool,
}

const ENCODINGS: [(PositionEncodingKind, Encoding); 3] = [
    (PositionEncodingKind::UTF8, Encoding::Utf8),
    (PositionEncodingKind::UTF16, Encoding::Utf16),
    (PositionEncodingKind::UTF32, Encoding::Characters),
];

impl Default for Settings {
    fn default() -> Settings {
        Settings::new(&InitializeParams::default())
    }
}

impl Settings {
    pub fn new(params: &InitializeParams) -> Settings {
        let capabilities = &params.capabilities;
        let document = capabilities.text_document.as_ref();
        let workspace = capabilities.workspace.as_ref();
        let offered = capabilities.general.as_ref().and_then(|it| it.position_encodings.as_ref());
        let encoding = offered.into_iter().flatten().find_map(|offered| {
            ENCODINGS.into_iter().find(|(kind, _)| kind == offered).map(|(_, encoding)| encoding)
        });
        let formats = document.and_then(|it| it.hover.as_ref()?.content_format.as_ref());
        let can_refresh = workspace.and_then(|it| it.diagnostics.as_ref()?.refresh_support);
        let is_set = |flag: Option<bool>| flag == Some(true);
        Settings {
            encoding: encoding.unwrap_or(Encoding::Utf16),
            has_markdown: formats.is_none_or(|formats| formats.contains(&MarkupKind::Markdown)),
            pulls_diagnostics: document.is_some_and(|it| it.diagnostic.is_some())
                && is_set(can_refresh),
            has_versioned_edits: is_set(
                workspace.and_then(|it| it.workspace_edit.as_ref()?.document_changes),
            ),
            can_watch_files: is_set(
                workspace.and_then(|it| it.did_change_watched_files?.dynamic_registration),
            ),
            shows_run_output: is_set(
                params.initialization_options.as_ref().and_then(|it| it["runOutput"].as_bool()),
            ),
        }
    }

    pub fn encoding_kind(&self) -> Option<PositionEncodingKind> {
        ENCODINGS.into_iter().find(|(_, encoding)| *encoding == self.encoding).map(|(kind, _)| kind)
    }
}
