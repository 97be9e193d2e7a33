//! Tokens to a tree, for the JavaScript that models write. Anything else, such as a class, gives `None`.

use super::lexer::{Token, unescape};

/// Bounds recursion here, in the evaluator and in dropping the tree. Each link of a chain counts as a level.
const MAX_DEPTH: usize = 160;

/// Statements and expressions alike. A pattern is read as the expression that it looks like.
#[derive(Debug)]
pub enum Node<'a> {
    Nothing,
    Number(f64),
    Text(String),
    Name(&'a str),
    Template(Vec<Node<'a>>),
    Array(Vec<Node<'a>>),
    /// Keys and values. A spread is a value with no key.
    Object(Vec<(Node<'a>, Node<'a>)>),
    Spread(Box<Node<'a>>),
    Member(Box<Node<'a>>, Box<Node<'a>>),
    Call(Box<Node<'a>>, Vec<Node<'a>>),
    Function(Function<'a>),
    /// A prefix operator has nothing on its left.
    Operator(&'a str, Box<Node<'a>>, Box<Node<'a>>),
    Assign {
        target: Box<Node<'a>>,
        operator: &'a str,
        value: Box<Node<'a>>,
        declares: bool,
    },
    /// An `if` or a `?:`: the test and both sides.
    Branch(Box<[Node<'a>; 3]>),
    /// Code that may or may not run, such as a `catch`.
    Conditional(Box<Node<'a>>),
    Sequence(Vec<Node<'a>>),
    Block(Vec<Node<'a>>),
    /// The pattern, the collection and the body.
    Each {
        over_keys: bool,
        parts: Box<[Node<'a>; 3]>,
    },
    /// The test, the body and the update.
    Loop(Box<[Node<'a>; 3]>),
    /// `return`, `throw`, `break` or `continue`.
    Jump(&'a str, Box<Node<'a>>),
    /// A value that is not followed, such as a regular expression.
    Opaque,
}

/// A function or an arrow function.
#[derive(Debug)]
pub struct Function<'a> {
    pub parameters: Vec<Node<'a>>,
    pub body: Box<Node<'a>>,
}

struct Parser<'a> {
    /// In reverse.
    tokens: Vec<Token<'a>>,
    depth: usize,
}

/// Parses a whole script.
pub fn parse(mut tokens: Vec<Token<'_>>) -> Option<Node<'_>> {
    tokens.push(Token::Punctuation("}"));
    tokens.reverse();
    let mut parser = Parser { tokens, depth: 0 };
    parser.block().filter(|_| parser.tokens.is_empty())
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

fn assign<'a>(target: Node<'a>, operator: &'a str, value: Node<'a>, declares: bool) -> Node<'a> {
    Node::Assign { target: Box::new(target), operator, value: Box::new(value), declares }
}

impl<'a> Parser<'a> {
    /// The next word or mark.
    fn peek(&self) -> &'a str {
        match self.tokens.last() {
            Some(Token::Word(text) | Token::Punctuation(text)) => text,
            _ => "",
        }
    }

    fn eat(&mut self, text: &str) -> bool {
        self.peek() == text && self.tokens.pop().is_some()
    }

    fn expect(&mut self, text: &str) -> Option<()> {
        self.eat(text).then_some(())
    }

    fn deepen(&mut self) -> Option<()> {
        self.depth += 1;
        (self.depth <= MAX_DEPTH).then_some(())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let depth = self.depth;
        self.deepen()?;
        let parsed = parse(self);
        self.depth = depth;
        parsed
    }

    /// Statements up to a closing brace. Functions can be called before their declarations, so they come first.
    fn block(&mut self) -> Option<Node<'a>> {
        let mut statements = Vec::new();
        while !self.eat("}") {
            statements.push(self.statement()?);
        }
        statements.sort_by_key(|statement| !matches!(statement, Node::Assign { operator: "function", .. }));
        Some(Node::Block(statements))
    }

    fn statement(&mut self) -> Option<Node<'a>> {
        let statement = self.nested(|parser| {
            if matches!(parser.tokens.as_slice(), [.., Token::Word("function"), Token::Word("async")]) {
                parser.tokens.pop();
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
        Some(Node::Sequence(parts))
    }

    fn for_loop(&mut self) -> Option<Node<'a>> {
        self.eat("await");
        self.expect("(")?;
        let ends_head = |token: &&Token<'_>| matches!(token, Token::Word("of" | "in") | Token::Punctuation(";" | "("));
        if let Some(Token::Word(_)) = self.tokens.iter().rev().find(ends_head) {
            let _ = ["const", "let", "var"].iter().any(|keyword| self.eat(keyword));
            let (pattern, over_keys) = (self.primary()?, self.tokens.pop()? == Token::Word("in"));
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
        Some(items)
    }

    fn expression(&mut self) -> Option<Node<'a>> {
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
        let mut left = self.nested(Self::unary)?;
        while let Some(strength) = precedence(self.peek()).filter(|strength| *strength >= weakest) {
            let operator = self.peek();
            self.eat(operator);
            self.deepen()?;
            left =
                Node::Operator(operator, Box::new(left), Box::new(self.nested(|parser| parser.binary(strength + 1))?));
        }
        Some(left)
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
            _ => Node::Operator(operator, Box::new(Node::Nothing), Box::new(operand)),
        })
    }

    fn postfix(&mut self) -> Option<Node<'a>> {
        let mut node = self.primary()?;
        loop {
            self.deepen()?;
            let (optional, operator) = (self.eat("?."), self.peek());
            node = if self.eat("(") {
                Node::Call(Box::new(node), self.list(")")?)
            } else if self.eat("[") {
                Node::Member(Box::new(node), Box::new(Node::Sequence(self.list("]")?)))
            } else if optional || self.eat(".") {
                let Token::Word(name) = self.tokens.pop()? else { return None };
                Node::Member(Box::new(node), Box::new(Node::Text(name.to_owned())))
            } else if self.eat("++") || self.eat("--") {
                assign(node, operator, Node::Number(1.0), false)
            } else if let Some(Token::Template { continues: false, .. }) = self.tokens.last() {
                let is_raw =
                    matches!(&node, Node::Member(_, name) if matches!(&**name, Node::Text(name) if name == "raw"));
                if is_raw {
                    self.template(str::to_owned)?
                } else {
                    Node::Call(Box::new(node), vec![Node::Opaque, self.template(unescape)?])
                }
            } else {
                return Some(node);
            };
        }
    }

    fn template(&mut self, text: fn(&str) -> String) -> Option<Node<'a>> {
        let mut parts = Vec::new();
        loop {
            let Token::Template { raw, opens, .. } = self.tokens.pop()? else { return None };
            parts.push(Node::Text(text(raw)));
            if !opens {
                return Some(Node::Template(parts));
            }
            parts.push(self.expression()?);
        }
    }

    fn primary(&mut self) -> Option<Node<'a>> {
        if let Some(Token::Template { .. }) = self.tokens.last() {
            return self.template(unescape);
        }
        Some(match self.tokens.pop()? {
            Token::Number(number) => Node::Number(number),
            Token::Text(text) => Node::Text(text),
            Token::Pattern => Node::Opaque,
            Token::Word("function") => {
                self.tokens.pop_if(|name| matches!(name, Token::Word(_)));
                self.function()?
            }
            Token::Word("class" | "switch" | "with" | "yield") => return None,
            Token::Word(name) => Node::Name(name),
            Token::Punctuation("(") => Node::Sequence(self.list(")")?),
            Token::Punctuation("[") => Node::Array(self.list("]")?),
            Token::Punctuation("{") => self.object()?,
            Token::Punctuation(_) | Token::Template { .. } => return None,
        })
    }

    fn object(&mut self) -> Option<Node<'a>> {
        let mut entries = Vec::new();
        while !self.eat("}") {
            let key = match self.tokens.last()?.clone() {
                Token::Punctuation("...") => Node::Nothing,
                Token::Word(name) => Node::Text(name.to_owned()),
                Token::Punctuation("[") => self.expect("[").and_then(|()| self.list("]")).map(Node::Sequence)?,
                _ => self.primary()?,
            };
            if matches!(self.tokens.as_slice(), [.., Token::Punctuation(":" | "("), Token::Word(_)]) {
                self.tokens.pop();
            }
            let is_method = !self.eat(":") && self.peek() == "(";
            entries.push((key, if is_method { self.function()? } else { self.expression()? }));
            (self.eat(",") || self.peek() == "}").then_some(())?;
        }
        Some(Node::Object(entries))
    }
}
