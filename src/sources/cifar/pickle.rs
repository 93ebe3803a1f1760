//! Python pickles read as data. Nothing is imported or called: a call is only a node that names its callee.
//!
//! Strings are left where they lie in the file, which the crates for this format cannot do.

use std::borrow::Cow;
use std::collections::HashMap;

use crate::storage::{DataFile, Window};
use crate::{Error, Result};

/// A position in [`Pickle::nodes`]. Nodes refer to each other by these, so no nesting can overflow the stack.
pub(super) type Id = usize;

/// CIFAR's largest file has 400,000.
const MOST_NODES: usize = 20_000_000;

pub(super) enum Node {
    Int(i64),
    /// Bytes, or UTF-8 text.
    Span {
        offset: u64,
        len: u64,
    },
    /// A list or tuple; or a dict, as its keys and values in turn.
    Items(Vec<Id>),
    /// A call with its arguments, and the state given to its result.
    Call {
        arguments: Id,
        state: Option<Id>,
    },
    /// None, a float, or a global's name.
    Other,
}

pub(super) struct Pickle<'a> {
    pub file: &'a DataFile,
    pub nodes: Vec<Node>,
    pub root: Id,
}

impl<'a> Pickle<'a> {
    pub fn parse(file: &'a DataFile) -> Result<Self> {
        let mut machine = Machine {
            window: Window::new(file),
            at: 0,
            end: file.len(),
            nodes: Vec::new(),
            stack: Vec::new(),
            marks: Vec::new(),
            memo: HashMap::new(),
        };
        let root = machine
            .run()
            .map_err(|error| error.in_file(file.path()).at_offset(machine.at).with_remedy("download the file again"))?;
        Ok(Pickle { file, nodes: machine.nodes, root })
    }

    pub fn items(&self, id: Id) -> &[Id] {
        if let Node::Items(items) = &self.nodes[id] { items } else { &[] }
    }

    pub fn int(&self, id: Id) -> Option<i64> {
        if let Node::Int(integer) = self.nodes[id] { Some(integer) } else { None }
    }

    /// A short string.
    pub fn bytes(&self, id: Id) -> Option<Cow<'a, [u8]>> {
        let (offset, len, _) = self.span(id).filter(|&(_, len, _)| len < 1 << 16)?;
        self.file.read(offset, len as usize).ok()
    }

    /// Where a string lies, and whether it is bytes that Python 3 wrote for protocol 2, as Latin-1 text.
    pub fn span(&self, id: Id) -> Option<(u64, u64, bool)> {
        let (id, is_text) = match self.nodes[id] {
            Node::Call { arguments, .. } => (*self.items(arguments).first()?, true),
            _ => (id, false),
        };
        if let Node::Span { offset, len } = self.nodes[id] { Some((offset, len, is_text)) } else { None }
    }

    /// A member of the dict that the pickle holds.
    pub fn get(&self, key: &str) -> Option<Id> {
        let pairs = self.items(self.root).as_chunks().0;
        pairs
            .iter()
            .find(|[name, _]| self.bytes(*name).is_some_and(|name| *name == *key.as_bytes()))
            .map(|[_, value]| *value)
    }
}

struct Machine<'a> {
    window: Window<'a>,
    at: u64,
    end: u64,
    nodes: Vec<Node>,
    stack: Vec<Id>,
    marks: Vec<usize>,
    memo: HashMap<u64, Id>,
}

fn malformed() -> Error {
    Error::damaged("the pickle is damaged")
}

impl Machine<'_> {
    fn run(&mut self) -> Result<Id> {
        while self.nodes.len() + self.stack.len() + self.marks.len() < MOST_NODES {
            let node = match self.number(1)? as u8 {
                b'.' => return self.pop(),
                b'K' => Node::Int(self.number(1)? as i64),
                b'M' => Node::Int(self.number(2)? as i64),
                b'J' => Node::Int((self.number(4)? as i32).into()),
                opcode @ (0x88 | 0x89) => Node::Int((opcode == 0x88).into()),
                0x8a => match self.number(1)? as usize {
                    len @ 1..=8 => Node::Int((self.number(len)? << (64 - 8 * len)) as i64 >> (64 - 8 * len)),
                    len => self.skip(len as u64).map(|_| if len == 0 { Node::Int(0) } else { Node::Other })?,
                },
                b'U' | b'C' | 0x8c => self.span(1)?,
                b'T' | b'B' | b'X' => self.span(4)?,
                0x8d | 0x8e | 0x96 => self.span(8)?,
                b'N' => Node::Other,
                b'G' => self.skip(8).map(|_| Node::Other)?,
                b'c' => self.skip_lines(2).map(|()| Node::Other)?,
                0x93 => self.take(2).map(|_| Node::Other)?,
                b']' | b'}' | b')' => Node::Items(Vec::new()),
                b't' | b'l' | b'd' => Node::Items(self.take_marked()?),
                opcode @ 0x85..=0x87 => Node::Items(self.take(usize::from(opcode - 0x84))?),
                b'R' | 0x81 => Node::Call { arguments: self.take(2)?[1], state: None },
                opcode => {
                    self.step(opcode)?;
                    continue;
                }
            };
            self.stack.push(self.nodes.len());
            self.nodes.push(node);
        }
        Err(Error::limit(format!("the pickle has more than {MOST_NODES} values")))
    }

    /// The opcodes that make no new value.
    fn step(&mut self, opcode: u8) -> Result<()> {
        match opcode {
            0x80 => _ = self.skip(1)?,
            0x95 => _ = self.skip(8)?,
            0x98 => {}
            b'(' => self.marks.push(self.stack.len()),
            b'q' | b'r' | 0x94 => {
                let key = if opcode == 0x94 {
                    self.memo.len() as u64
                } else {
                    self.number(if opcode == b'q' { 1 } else { 4 })?
                };
                self.memo.insert(key, *self.stack.last().ok_or_else(malformed)?);
            }
            b'h' | b'j' => {
                let key = self.number(if opcode == b'h' { 1 } else { 4 })?;
                self.stack.push(*self.memo.get(&key).ok_or_else(malformed)?);
            }
            b'a' | b's' | b'e' | b'u' | b'b' => {
                let taken = if matches!(opcode, b'e' | b'u') {
                    self.take_marked()?
                } else {
                    self.take(1 + usize::from(opcode == b's'))?
                };
                match &mut self.nodes[*self.stack.last().ok_or_else(malformed)?] {
                    Node::Call { state, .. } if opcode == b'b' => *state = taken.first().copied(),
                    Node::Items(items) => items.extend(taken),
                    _ => return Err(malformed()),
                }
            }
            _ => return Err(Error::unsupported(format!("the pickle opcode {opcode:#04x} has no place in CIFAR data"))),
        }
        Ok(())
    }

    fn skip(&mut self, len: u64) -> Result<u64> {
        let start = self.at;
        self.at = start
            .checked_add(len)
            .filter(|&next| next <= self.end)
            .ok_or_else(|| Error::damaged("the pickle is cut short"))?;
        Ok(start)
    }

    fn skip_lines(&mut self, mut lines: u32) -> Result<()> {
        while lines > 0 {
            lines -= u32::from(self.number(1)? == u64::from(b'\n'));
        }
        Ok(())
    }

    fn number(&mut self, len: usize) -> Result<u64> {
        let offset = self.skip(len as u64)?;
        Ok(self.window.read(offset, len)?.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn span(&mut self, length_bytes: usize) -> Result<Node> {
        let len = self.number(length_bytes)?;
        Ok(Node::Span { offset: self.skip(len)?, len })
    }

    fn pop(&mut self) -> Result<Id> {
        self.stack.pop().ok_or_else(malformed)
    }

    fn take(&mut self, count: usize) -> Result<Vec<Id>> {
        Ok(self.stack.split_off(self.stack.len().checked_sub(count).ok_or_else(malformed)?))
    }

    fn take_marked(&mut self) -> Result<Vec<Id>> {
        let mark = self.marks.pop().ok_or_else(malformed)?;
        self.take(self.stack.len().checked_sub(mark).ok_or_else(malformed)?)
    }
}
