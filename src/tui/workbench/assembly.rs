//! The second level: assembly, with its errors as it is typed.

use ratatui::Frame;
use ratatui::layout::Rect;

use crate::sigcomp::asm::{self, Diagnostic};
use crate::sigcomp::udvm::Opcode;
use crate::tui::lines;
use crate::tui::text_editor::TextEditor;
use crate::tui::theme::Theme;

pub(super) struct Assembly {
    pub editor: TextEditor,
    /// The first error, or else the first warning.
    problem: Result<Option<Diagnostic>, Diagnostic>,
}

impl Assembly {
    pub fn new(source: &str) -> Self {
        let mut assembly = Self { editor: TextEditor::new(source).with_line_numbers(), problem: Ok(None) };
        assembly.check();
        assembly
    }

    /// To be called when the text has changed.
    pub fn check(&mut self) {
        self.problem = asm::assemble_for_upload(&self.editor.text()).map(|program| program.warnings.into_iter().next());
        self.editor.mark_line(self.problem.as_ref().err().map(|error| error.line - 1));
    }

    pub fn error(&self) -> Option<&Diagnostic> {
        self.problem.as_ref().err()
    }

    pub fn show_error(&mut self) {
        if let Err(error) = &self.problem {
            self.editor.jump(error.line - 1, error.column - 1);
        }
    }

    /// The operands of the instruction on the cursor's line, or the names that begin as its word does.
    fn reminder(&self) -> Option<String> {
        let text = self.editor.text();
        let code = text.lines().nth(self.editor.cursor().0)?.split(';').next()?;
        let word = code.split([' ', '\t', '(']).find(|word| !word.is_empty() && !word.starts_with(':'))?;
        let begun = Opcode::ALL.into_iter().map(Opcode::name).filter(|name| name.starts_with(word));
        Some(Opcode::from_name(word).map_or_else(|| begun.collect::<Vec<_>>().join("  "), asm::signature))
    }

    pub fn draw(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, focused: bool) {
        let (area, below) = lines::split_bottom(area, 2);
        self.editor.draw(frame, area, theme, focused);
        let text = match &self.problem {
            Ok(Some(warning)) => lines::sentence(format!("! {warning}"), theme.warning, below.width),
            _ => lines::sentence(self.reminder().unwrap_or_default(), theme.dim, below.width),
        };
        lines::draw(frame, lines::split_bottom(below, text.len()).1, text);
    }
}
