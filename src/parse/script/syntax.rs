//! The syntax tree of a script.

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
    Call {
        callee: Box<Node<'a>>,
        arguments: Vec<Node<'a>>,
        /// Identifies the call in the script: the index of the token after its callee.
        site: usize,
    },
    Function(Function<'a>),
    /// An operand, and the operators and operands that are applied to it from left to right. A prefix operator has
    /// [`Node::Nothing`] on its left.
    Operators(Box<Node<'a>>, Vec<(&'a str, Node<'a>)>),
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
