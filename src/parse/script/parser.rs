//! Tokens to a tree, for the JavaScript that models write.
//!
//! A statement that it cannot read, such as a class, is skipped, and so is an expression that nests too deep.

use super::lexer::{Token, unescape};
use super::syntax::{Function, Node};

/// Bounds recursion here and in dropping the tree. Each link of a chain such as `a.b().c` counts as a level.
const MAX_DEPTH: usize = 160;

/// A parsed script.
pub struct Program<'a> {
    pub body: Node<'a>,
    /// Some part was skipped.
    pub has_gaps: bool,
    /// Some part was skipped because it nests too deep.
    pub hit_limit: bool,
}

/// A call of a tool that was parsed without the code around it.
pub struct IsolatedCall<'t, 'a> {
    pub node: Node<'a>,
    pub tokens: &'t [Token<'a>],
}

#[derive(Default)]
struct Parser<'t, 'a> {
    tokens: &'t [Token<'a>],
    /// The index of the next token.
    at: usize,
    depth: usize,
    /// The failure that is being returned came from [`MAX_DEPTH`].
    is_too_deep: bool,
    has_gaps: bool,
    hit_limit: bool,
}

/// Parses a whole script.
pub fn parse<'a>(tokens: &[Token<'a>]) -> Program<'a> {
    let mut parser = Parser { tokens, ..Parser::default() };
    let body = parser.statements(false);
    Program { body, has_gaps: parser.has_gaps, hit_limit: parser.hit_limit }
}

/// Every expression that starts with `tools` or `fetch`, wherever it stands.
pub fn isolated_calls<'t, 'a>(tokens: &'t [Token<'a>]) -> Vec<IsolatedCall<'t, 'a>> {
    let (mut parser, mut calls) = (Parser { tokens, ..Parser::default() }, Vec::new());
    while let Some(skipped) = parser.rest().iter().position(|token| matches!(token, Token::Word("tools" | "fetch"))) {
        let start = parser.at + skipped;
        parser.at = start;
        if let Some(node @ Node::Call { .. }) = parser.nested(Parser::postfix) {
            calls.push(IsolatedCall { node, tokens: &tokens[start..parser.at] });
        }
    }
    calls
}

fn precedence(operator: &str) -> Option<u8> {
    Some(match operator {
        "??" | "||" => 1,
        "&&" => 2,
        "|" | "^" | "&" => 3,
        "==" | "!=" | "===" | "!==" => 4,
        "<" | ">" | "<=" | ">=" | "instanceof" | "in" => 5,
        "<<" | ">>" | ">>>" => 6,
        "+" | "-" => 7,
        "*" | "/" | "%" | "**" => 8,
        _ => return None,
    })
}

fn starts_statement(previous: Token<'_>, next: Token<'_>) -> bool {
    matches!(previous, Token::Punctuation(";" | "}"))
        || matches!(next, Token::Word("const" | "let" | "var" | "for" | "if" | "function" | "try" | "while"))
}

fn assign<'a>(target: Node<'a>, operator: &'a str, value: Node<'a>, declares: bool) -> Node<'a> {
    Node::Assign { target: Box::new(target), operator, value: Box::new(value), declares }
}

impl<'t, 'a> Parser<'t, 'a> {
    fn rest(&self) -> &'t [Token<'a>] {
        &self.tokens[self.at..]
    }

    fn pop(&mut self) -> Option<Token<'a>> {
        let token = *self.rest().first()?;
        self.at += 1;
        Some(token)
    }

    /// The next word or punctuation mark.
    fn peek(&self) -> &'a str {
        match self.rest().first() {
            Some(Token::Word(text) | Token::Punctuation(text)) => text,
            _ => "",
        }
    }

    fn eat(&mut self, text: &str) -> bool {
        self.peek() == text && self.pop().is_some()
    }

    fn expect(&mut self, text: &str) -> Option<()> {
        self.eat(text).then_some(())
    }

    fn deepen(&mut self) -> Option<()> {
        self.depth += 1;
        self.is_too_deep = self.depth > MAX_DEPTH;
        (!self.is_too_deep).then_some(())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let depth = self.depth;
        let parsed = self.deepen().and_then(|()| parse(self));
        self.depth = depth;
        parsed
    }

    /// Skips the code that failed to parse, from `start` on. It stops at the closing bracket around that code, or at
    /// the first token past the failure and outside brackets for which `ends_before(previous, token)` is true.
    fn skip_from(&mut self, start: usize, ends_before: fn(Token<'_>, Token<'_>) -> bool) {
        self.has_gaps = true;
        self.hit_limit |= std::mem::take(&mut self.is_too_deep);
        let (failed_at, mut depth) = (self.at.max(start + 1), 0usize);
        self.at = start;
        while let Some(&token) = self.rest().first() {
            let (closes, opens) = token.brackets();
            if depth == 0 && (closes || (self.at >= failed_at && ends_before(self.tokens[self.at - 1], token))) {
                return;
            }
            depth = depth + usize::from(opens) - usize::from(closes);
            self.at += 1;
        }
    }

    fn block(&mut self) -> Option<Node<'a>> {
        let block = self.statements(true);
        self.expect("}").map(|()| block)
    }

    /// Statements up to a closing brace or the script's end.
    fn statements(&mut self, in_braces: bool) -> Node<'a> {
        let mut statements = Vec::new();
        while !(self.rest().is_empty() || (in_braces && self.peek() == "}")) {
            let start = self.at;
            match self.statement() {
                Some(Node::Nothing) => {}
                Some(statement) => statements.push(statement),
                None => {
                    self.skip_from(start, starts_statement);
                    self.at = self.at.max(start + 1);
                }
            }
        }
        // Functions can be called before their declarations, so they come first.
        statements.sort_by_key(|statement| !matches!(statement, Node::Assign { operator: "function", .. }));
        statements.shrink_to_fit();
        Node::Block(statements)
    }

    fn statement(&mut self) -> Option<Node<'a>> {
        let statement = self.nested(|parser| {
            if matches!(parser.rest(), [Token::Word("async"), Token::Word("function"), ..]) {
                parser.pop();
            }
            let keyword = parser.peek();
            let keywords =
                [";", "{", "if", "for", "while", "do", "try", "function", "return", "throw", "break", "continue"];
            if keywords.contains(&keyword) && parser.eat(keyword) {
                parser.control(keyword)
            } else {
                parser.declaration()
            }
        })?;
        self.eat(";");
        Some(statement)
    }

    fn control(&mut self, keyword: &'a str) -> Option<Node<'a>> {
        Some(match keyword {
            ";" => Node::Nothing,
            "{" => self.block()?,
            "if" => {
                let (test, then) = (self.condition()?, self.statement()?);
                Node::Branch(Box::new([test, then, if self.eat("else") { self.statement()? } else { Node::Nothing }]))
            }
            "for" => self.for_loop()?,
            "while" => Node::Loop(Box::new([self.condition()?, self.statement()?, Node::Nothing])),
            "do" => {
                let body = self.statement()?;
                self.expect("while")?;
                Node::Loop(Box::new([Node::Opaque, body, self.condition()?]))
            }
            "try" => {
                let mut parts = vec![self.statement()?];
                if self.eat("catch") {
                    let caught = if self.peek() == "(" { self.condition()? } else { Node::Nothing };
                    parts.push(Node::Conditional(Box::new(Node::Block(vec![
                        assign(caught, "=", Node::Opaque, true),
                        self.statement()?,
                    ]))));
                }
                if self.eat("finally") {
                    parts.push(self.statement()?);
                }
                Node::Sequence(parts)
            }
            "function" => assign(self.primary()?, "function", self.function()?, true),
            _ if matches!(keyword, "break" | "continue") || matches!(self.peek(), ";" | "}") => {
                Node::Jump(keyword, Box::new(Node::Nothing))
            }
            _ => Node::Jump(keyword, Box::new(self.expression()?)),
        })
    }

    fn condition(&mut self) -> Option<Node<'a>> {
        self.expect("(")?;
        Some(Node::Sequence(self.list(")")?))
    }

    /// Expressions with commas between them, which may declare variables.
    fn declaration(&mut self) -> Option<Node<'a>> {
        let declares = ["const", "let", "var"].iter().any(|keyword| self.eat(keyword));
        let mut parts = Vec::new();
        while parts.is_empty() || self.eat(",") {
            parts.push(match self.expression()? {
                Node::Assign { target, operator, value, .. } => Node::Assign { target, operator, value, declares },
                name @ Node::Name(_) if declares => assign(name, "=", Node::Nothing, true),
                other => other,
            });
        }
        parts.shrink_to_fit();
        Some(Node::Sequence(parts))
    }

    fn for_loop(&mut self) -> Option<Node<'a>> {
        self.eat("await");
        self.expect("(")?;
        let ends_head = |token: &&Token<'_>| matches!(token, Token::Word("of" | "in") | Token::Punctuation(";" | "("));
        if let Some(Token::Word(_)) = self.rest().iter().find(ends_head) {
            let _ = ["const", "let", "var"].iter().any(|keyword| self.eat(keyword));
            let (pattern, over_keys) = (self.primary()?, self.pop()? == Token::Word("in"));
            let collection = Node::Sequence(self.list(")")?);
            return Some(Node::Each { over_keys, parts: Box::new([pattern, collection, self.statement()?]) });
        }
        let mut clause = |end: &str| {
            let node = if self.peek() == end { Node::Opaque } else { self.declaration()? };
            self.expect(end).map(|()| node)
        };
        let (start, test, update) = (clause(";")?, clause(";")?, clause(")")?);
        Some(Node::Block(vec![start, Node::Loop(Box::new([test, self.statement()?, update]))]))
    }

    /// Parameters and a body in braces.
    fn function(&mut self) -> Option<Node<'a>> {
        self.expect("(")?;
        let parameters = self.list(")")?;
        Some(Node::Function(Function { parameters, body: Box::new(self.statement()?) }))
    }

    fn list(&mut self, end: &str) -> Option<Vec<Node<'a>>> {
        let mut items = Vec::new();
        while !self.eat(end) {
            items.push(if self.peek() == "," { Node::Nothing } else { self.expression()? });
            (self.eat(",") || self.peek() == end).then_some(())?;
        }
        items.shrink_to_fit();
        Some(items)
    }

    fn expression(&mut self) -> Option<Node<'a>> {
        let start = self.at;
        let parsed = self.assignment();
        if parsed.is_none() && self.is_too_deep {
            self.skip_from(start, |previous, next| {
                matches!(next, Token::Punctuation("," | ";")) || starts_statement(previous, next)
            });
            return Some(Node::Opaque);
        }
        parsed
    }

    fn assignment(&mut self) -> Option<Node<'a>> {
        self.nested(|parser| {
            let left = parser.binary(1)?;
            let operator = parser.peek();
            Some(if parser.eat("?") {
                let then = parser.expression()?;
                parser.expect(":")?;
                Node::Branch(Box::new([left, then, parser.expression()?]))
            } else if parser.eat("=>") {
                let parameters = if let Node::Sequence(parameters) = left { parameters } else { vec![left] };
                let body = if parser.eat("{") {
                    parser.block()?
                } else {
                    Node::Jump("return", Box::new(parser.expression()?))
                };
                Node::Function(Function { parameters, body: Box::new(body) })
            } else if operator.ends_with('=') && parser.eat(operator) {
                assign(left, operator, parser.expression()?, false)
            } else {
                left
            })
        })
    }

    fn binary(&mut self, weakest: u8) -> Option<Node<'a>> {
        let (first, mut rest) = (self.nested(Self::unary)?, Vec::new());
        while let Some(strength) = precedence(self.peek()).filter(|strength| *strength >= weakest) {
            let operator = self.peek();
            self.eat(operator);
            rest.push((operator, self.nested(|parser| parser.binary(strength + 1))?));
        }
        rest.shrink_to_fit();
        Some(if rest.is_empty() { first } else { Node::Operators(Box::new(first), rest) })
    }

    fn unary(&mut self) -> Option<Node<'a>> {
        let operator = self.peek();
        if !["await", "async", "new", "...", "++", "--", "!", "-", "+", "~", "typeof", "void", "delete"]
            .contains(&operator)
        {
            return self.postfix();
        }
        self.eat(operator);
        let operand = self.nested(Self::unary)?;
        Some(match operator {
            "await" | "async" | "new" => operand,
            "..." => Node::Spread(Box::new(operand)),
            "++" | "--" => assign(operand, operator, Node::Number(1.0), false),
            _ => Node::Operators(Box::new(Node::Nothing), vec![(operator, operand)]),
        })
    }

    fn postfix(&mut self) -> Option<Node<'a>> {
        let mut node = self.primary()?;
        loop {
            self.deepen()?;
            let (optional, operator) = (self.eat("?."), self.peek());
            let site = self.at;
            node = if self.eat("(") {
                Node::Call { callee: Box::new(node), arguments: self.list(")")?, site }
            } else if self.eat("[") {
                Node::Member(Box::new(node), Box::new(Node::Sequence(self.list("]")?)))
            } else if optional || self.eat(".") {
                let Token::Word(name) = self.pop()? else { return None };
                Node::Member(Box::new(node), Box::new(Node::Text(name.to_owned())))
            } else if self.eat("++") || self.eat("--") {
                assign(node, operator, Node::Number(1.0), false)
            } else if let Some(Token::Template { continues: false, .. }) = self.rest().first() {
                let is_raw =
                    matches!(&node, Node::Member(_, name) if matches!(&**name, Node::Text(name) if name == "raw"));
                if is_raw {
                    self.template(str::to_owned)?
                } else {
                    Node::Call { callee: Box::new(node), arguments: vec![Node::Opaque, self.template(unescape)?], site }
                }
            } else {
                return Some(node);
            };
        }
    }

    fn template(&mut self, text: fn(&str) -> String) -> Option<Node<'a>> {
        let mut parts = Vec::new();
        loop {
            let Token::Template { raw, opens, .. } = self.pop()? else { return None };
            parts.push(Node::Text(text(raw)));
            if !opens {
                return Some(Node::Template(parts));
            }
            parts.push(self.expression()?);
        }
    }

    fn primary(&mut self) -> Option<Node<'a>> {
        if let Some(Token::Template { .. }) = self.rest().first() {
            return self.template(unescape);
        }
        Some(match self.pop()? {
            Token::Number(number) => Node::Number(number),
            Token::Text(raw) => Node::Text(unescape(raw)),
            Token::Pattern => Node::Opaque,
            Token::Word("function") => {
                if let [Token::Word(_), ..] = self.rest() {
                    self.pop();
                }
                self.function()?
            }
            Token::Word("class" | "switch" | "with" | "yield") => return None,
            Token::Word(name) => Node::Name(name),
            Token::Punctuation("(") => Node::Sequence(self.list(")")?),
            Token::Punctuation("[") => Node::Array(self.list("]")?),
            Token::Punctuation("{") => self.object()?,
            Token::Punctuation(_) | Token::Template { .. } | Token::Invalid => return None,
        })
    }

    fn object(&mut self) -> Option<Node<'a>> {
        let mut entries = Vec::new();
        while !self.eat("}") {
            let key = match *self.rest().first()? {
                Token::Punctuation("...") => Node::Nothing,
                Token::Word(name) => Node::Text(name.to_owned()),
                Token::Punctuation("[") => self.expect("[").and_then(|()| self.list("]")).map(Node::Sequence)?,
                _ => self.primary()?,
            };
            if matches!(self.rest(), [Token::Word(_), Token::Punctuation(":" | "("), ..]) {
                self.pop();
            }
            let is_method = !self.eat(":") && self.peek() == "(";
            entries.push((key, if is_method { self.function()? } else { self.expression()? }));
            (self.eat(",") || self.peek() == "}").then_some(())?;
        }
        Some(Node::Object(entries))
    }
}
