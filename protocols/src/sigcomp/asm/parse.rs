//! The grammar of UDVM assembly (RFC 4464, 3.2): tokens become statements.

use std::ops::Range;

use super::Diagnostic;
use super::lex::{Token, tokens};
use super::operand::{repeats, signature};
use crate::base::text;
use crate::sigcomp::udvm::{Kind, Opcode};

/// How deeply parentheses may nest, which bounds the recursion over an expression.
const MAX_DEPTH: usize = 64;

/// Further warnings are left out, so that a file of prose gives a screenful and no more.
const MAX_WARNINGS: usize = 20;

const DIRECTIVES: [&str; 10] =
    ["pad", "align", "at", "byte", "word", "set", "readonly", "message", "returned_feedback", "input"];

const OPERATORS: [&str; 11] = ["+", "-", "*", "/", "%", "&", "|", "^", "~", "<<", ">>"];

pub struct Expression<'a> {
    pub term: Term<'a>,
    pub span: Range<usize>,
}

pub enum Term<'a> {
    Number(i64),
    Name(&'a str),
    /// `.`
    Here,
    /// `!`
    Failure,
    Operation(Box<Expression<'a>>, &'static str, Box<Expression<'a>>),
}

pub struct Argument<'a> {
    pub kind: Kind,
    pub indirect: bool,
    pub value: Expression<'a>,
}

/// Where the bytes of a data directive go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Section {
    Memory,
    ReturnedFeedback,
    Input,
}

pub enum Action<'a> {
    Label(&'a str),
    Set(&'a str, Expression<'a>),
    Instruction(Opcode, Vec<Argument<'a>>),
    Pad(Expression<'a>),
    Align(Expression<'a>),
    At(Expression<'a>),
    Bytes(Section, Vec<Expression<'a>>),
    Words(Vec<Expression<'a>>),
    Readonly(bool),
    Message,
}

pub struct Statement<'a> {
    pub action: Action<'a>,
    pub span: Range<usize>,
}

/// The statements, and a warning for each directive that is unknown and so ignored.
pub fn statements(source: &str) -> Result<(Vec<Statement<'_>>, Vec<Diagnostic>), Diagnostic> {
    let mut parser = Parser { tokens: tokens(source)?, next: 0, warnings: Vec::new() };
    let mut statements = Vec::new();
    while parser.peek() != &Token::End {
        let start = parser.span().start;
        let action = parser.action()?;
        statements.extend(action.map(|action| Statement { action, span: parser.since(start) }));
    }
    Ok((statements, parser.warnings))
}

struct Parser<'a> {
    tokens: Vec<(Token<'a>, Range<usize>)>,
    next: usize,
    warnings: Vec<Diagnostic>,
}

/// An operand as written, before its kind is known. A blank one has no value.
struct Written<'a> {
    indirect: bool,
    value: Option<Expression<'a>>,
    span: Range<usize>,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> &Token<'a> {
        &self.tokens[self.next].0
    }

    fn span(&self) -> Range<usize> {
        self.tokens[self.next].1.clone()
    }

    fn since(&self, start: usize) -> Range<usize> {
        start..self.tokens[self.next.saturating_sub(1)].1.end.max(start)
    }

    fn take(&mut self) -> (Token<'a>, Range<usize>) {
        let token = self.tokens[self.next].clone();
        self.next += usize::from(token.0 != Token::End);
        token
    }

    fn eat(&mut self, delimiter: &'static str) -> bool {
        let found = self.peek() == &Token::Delimiter(delimiter);
        self.next += usize::from(found);
        found
    }

    fn expect(&mut self, delimiter: &'static str) -> Result<(), Diagnostic> {
        if self.eat(delimiter) {
            return Ok(());
        }
        Err(match self.peek() {
            Token::Delimiter(operator) if OPERATORS.contains(operator) => {
                Diagnostic::new(self.span(), format!("each `{operator}` needs its own parentheses: (a {operator} b)"))
            }
            // What is missing belongs after the last token, which may be lines above the next.
            _ => Diagnostic::new(
                self.tokens[self.next.saturating_sub(1)].1.clone(),
                format!("expected `{delimiter}` after this"),
            ),
        })
    }

    fn name(&mut self) -> Result<&'a str, Diagnostic> {
        match self.take() {
            (Token::Name(name), _) => Ok(name),
            (_, span) => Err(Diagnostic::new(span, "expected a name in lower case")),
        }
    }

    /// `(item, item, ...)`
    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T, Diagnostic>) -> Result<Vec<T>, Diagnostic> {
        self.expect("(")?;
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        self.expect(")")?;
        Ok(items)
    }

    fn action(&mut self) -> Result<Option<Action<'a>>, Diagnostic> {
        match self.take() {
            (Token::Delimiter(":"), _) => Ok(Some(Action::Label(self.name()?))),
            (Token::Opcode(name), span) => self.instruction(name, span).map(Some),
            (Token::Name(name), span) => self.directive(name, span),
            (_, span) => Err(Diagnostic::new(span, "expected an instruction, a directive or a `:label`")),
        }
    }

    fn directive(&mut self, name: &str, span: Range<usize>) -> Result<Option<Action<'a>>, Diagnostic> {
        Ok(Some(match name {
            "pad" => Action::Pad(self.sole_argument()?),
            "align" => Action::Align(self.sole_argument()?),
            "at" => Action::At(self.sole_argument()?),
            "byte" => self.bytes(Section::Memory)?,
            "returned_feedback" => self.bytes(Section::ReturnedFeedback)?,
            "input" => self.bytes(Section::Input)?,
            "word" => Action::Words(self.list(|parser| parser.expression(0))?),
            "message" => Action::Message,
            "readonly" => match self.sole_argument()? {
                Expression { term: Term::Number(flag @ (0 | 1)), .. } => Action::Readonly(flag == 1),
                other => return Err(Diagnostic::new(other.span, "readonly takes 0 or 1")),
            },
            "set" => {
                self.expect("(")?;
                let name = self.name()?;
                self.expect(",")?;
                let value = self.expression(0)?;
                self.expect(")")?;
                Action::Set(name, value)
            }
            _ => {
                if let Some(opcode) = Opcode::from_name(name) {
                    return Err(Diagnostic::new(span, format!("instructions are in upper case: {opcode}")));
                }
                if self.peek() == &Token::Delimiter("(") {
                    self.list(|parser| parser.expression(0))?;
                }
                if self.warnings.len() < MAX_WARNINGS {
                    let warning = format!("ignored {}", text::unknown("directive", name, DIRECTIVES));
                    self.warnings.push(Diagnostic::new(span, warning));
                }
                return Ok(None);
            }
        }))
    }

    fn sole_argument(&mut self) -> Result<Expression<'a>, Diagnostic> {
        self.expect("(")?;
        let value = self.expression(0)?;
        self.expect(")").map(|()| value)
    }

    fn bytes(&mut self, section: Section) -> Result<Action<'a>, Diagnostic> {
        let items = self.list(|parser| {
            let Token::Text(bytes) = parser.peek().clone() else { return Ok(vec![parser.expression(0)?]) };
            let (_, span) = parser.take();
            Ok(bytes.iter().map(|&byte| Expression { term: Term::Number(byte.into()), span: span.clone() }).collect())
        })?;
        Ok(Action::Bytes(section, items.into_iter().flatten().collect()))
    }

    fn instruction(&mut self, name: &str, span: Range<usize>) -> Result<Action<'a>, Diagnostic> {
        let known = || Opcode::ALL.iter().map(|opcode| opcode.name());
        let opcode = Opcode::from_name(name)
            .ok_or_else(|| Diagnostic::new(span.clone(), text::unknown("instruction", name, known())))?;
        let written = if self.peek() == &Token::Delimiter("(") { self.list(Self::operand)? } else { Vec::new() };
        let Some(repeats) = repeats(opcode, written.len()) else {
            let cause = format!("wrong number of operands ({}) for {}", written.len(), signature(opcode));
            return Err(Diagnostic::new(self.since(span.start), cause));
        };
        let arguments = opcode.slots().zip(written).map(|(slot, written)| argument(slot.kind, written, repeats));
        Ok(Action::Instruction(opcode, arguments.collect::<Result<_, _>>()?))
    }

    fn operand(&mut self) -> Result<Written<'a>, Diagnostic> {
        if matches!(self.peek(), Token::Delimiter("," | ")")) {
            return Ok(Written { indirect: false, value: None, span: self.span() });
        }
        let start = self.span().start;
        let indirect = self.eat("$");
        Ok(Written { indirect, value: Some(self.expression(0)?), span: self.since(start) })
    }

    fn expression(&mut self, depth: usize) -> Result<Expression<'a>, Diagnostic> {
        let (token, span) = self.take();
        let term = match token {
            Token::Number(number) => Term::Number(number),
            Token::Name(name) => Term::Name(name),
            Token::Delimiter(".") => Term::Here,
            Token::Delimiter("!") => Term::Failure,
            Token::Delimiter("(") if depth == MAX_DEPTH => {
                return Err(Diagnostic::new(span, format!("parentheses nest more than {MAX_DEPTH} deep")));
            }
            Token::Delimiter("(") => {
                let left = self.expression(depth + 1)?;
                let term = match *self.peek() {
                    Token::Delimiter(operator) if OPERATORS.contains(&operator) => {
                        self.take();
                        Term::Operation(Box::new(left), operator, Box::new(self.expression(depth + 1)?))
                    }
                    _ => left.term,
                };
                self.expect(")")?;
                term
            }
            _ => return Err(Diagnostic::new(span, "expected a number, a name, `.`, `!` or `(`")),
        };
        Ok(Expression { term, span: self.since(span.start) })
    }
}

/// Applies the rules of 3.2 on `$` and on blanks.
fn argument(kind: Kind, written: Written<'_>, repeats: usize) -> Result<Argument<'_>, Diagnostic> {
    let Written { indirect, value, span } = written;
    let value = match (kind, indirect, value) {
        (Kind::Literal, true, _) => Err("a count cannot have `$`"),
        (Kind::Literal, _, None) => Ok(Expression { term: Term::Number(repeats as i64), span: span.clone() }),
        (_, _, None) => Err("only a count may be left blank"),
        (Kind::Reference, false, _) => Err("this operand names the word to change, so it needs `$`"),
        (_, _, Some(value)) => Ok(value),
    };
    value.map(|value| Argument { kind, indirect, value }).map_err(|cause| Diagnostic::new(span, cause))
}
