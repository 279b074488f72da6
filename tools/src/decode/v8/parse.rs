//! From bytes to a graph.

use super::blink;
use super::graph::{Graph, Node, Object};
use crate::decode::error::Result;
use crate::decode::input::Input;
use crate::decode::text::Text;
use crate::decode::value::{MAX_DEPTH, too_deep};

/// The most memory for one graph. A node takes many times the size of the byte that it may come from.
const MAX_GRAPH_SIZE: usize = 256 << 20;

#[derive(Clone, Copy)]
pub(super) struct Versions {
    pub(super) blink: u64,
    pub(super) v8: u64,
}

impl<'a> Graph<'a> {
    pub(super) fn parse(input: Input<'a>, versions: Versions) -> Result<Self> {
        let mut parser = Parser { input, versions, objects: Vec::new(), depth: 0, size: 0 };
        Ok(Self { root: parser.node()?, objects: parser.objects })
    }
}

struct Parser<'a> {
    input: Input<'a>,
    versions: Versions,
    objects: Vec<Object<'a>>,
    depth: usize,
    size: usize,
}

impl<'a> Parser<'a> {
    /// Passes padding, and the counts of objects that old versions put between values.
    fn peek(&mut self) -> Option<u8> {
        loop {
            if self.input.skip(b"?") {
                self.input.varint().ok()?;
            } else if !self.input.skip(&[0]) {
                return self.input.rest().first().copied();
            }
        }
    }

    fn skip(&mut self, tag: u8) -> bool {
        self.peek() == Some(tag) && self.input.skip(&[tag])
    }

    fn node(&mut self) -> Result<Node<'a>> {
        self.size += size_of::<Node<'_>>();
        if self.size > MAX_GRAPH_SIZE {
            return Err(format!("it takes more than {} MiB to parse", MAX_GRAPH_SIZE >> 20));
        }
        self.peek();
        let node = match self.input.byte()? {
            // The second is a hole in an array.
            b'_' | b'-' => Node::Undefined,
            b'0' => Node::Null,
            b'T' => Node::Boolean(true),
            b'F' => Node::Boolean(false),
            b'I' => {
                let zigzag = self.input.varint()? as u32;
                Node::Number(((zigzag >> 1) as i32 ^ -((zigzag & 1) as i32)).into())
            }
            b'U' => Node::Number(self.input.varint()? as f64),
            b'N' => Node::Number(self.input.double()?),
            b'Z' => self.big_integer()?,
            b'S' => Node::String(Text::Utf8(self.input.counted()?)),
            b'"' => Node::String(Text::Latin1(self.input.counted()?)),
            b'c' => match self.input.counted()? {
                bytes if bytes.len() % 2 == 0 => Node::String(Text::Utf16Le(bytes)),
                _ => return Err(self.input.error("a string ends inside a code unit")),
            },
            b'^' => match usize::try_from(self.input.varint()?) {
                Ok(index) if index < self.objects.len() => Node::Object(index),
                _ => return Err(self.input.error("a reference leads to no object")),
            },
            tag => self.new_object(|parser| parser.object(tag))?,
        };
        // A view follows its buffer, and takes its place.
        if let Node::Object(index) = node
            && let Object::Buffer(buffer) = self.objects[index]
            && self.skip(b'V')
        {
            return self.new_object(|parser| parser.view(buffer));
        }
        Ok(node)
    }

    fn new_object(
        &mut self,
        parse: impl FnOnce(&mut Self) -> Result<Object<'a>>,
    ) -> Result<Node<'a>> {
        if self.depth == MAX_DEPTH {
            return Err(too_deep());
        }
        let index = self.objects.len();
        self.size += size_of::<Object<'_>>();
        self.objects.push(Object::Unfinished);
        self.depth += 1;
        self.objects[index] = parse(self)?;
        self.depth -= 1;
        Ok(Node::Object(index))
    }

    fn object(&mut self, tag: u8) -> Result<Object<'a>> {
        Ok(match tag {
            b'o' => Object::Plain { properties: self.pairs_until(b'{')? },
            b'A' => self.array(b'$')?,
            b'a' => self.array(b'@')?,
            b'D' => Object::Date(self.input.double()?),
            b'y' => Object::Boxed(Node::Boolean(true)),
            b'x' => Object::Boxed(Node::Boolean(false)),
            b'n' => Object::Boxed(Node::Number(self.input.double()?)),
            b'z' => Object::Boxed(self.big_integer()?),
            b's' => Object::Boxed(Node::String(self.string()?)),
            b'R' => Object::RegExp { pattern: self.string()?, flags: self.input.varint()? },
            b';' => Object::Map(self.pairs_until(b':')?),
            b'\'' => Object::Set(self.nodes_until(b',')?),
            // The second is immutable.
            b'B' | b'C' => Object::Buffer(self.input.counted()?),
            b'~' => {
                let (len, _greatest_len) = (self.input.varint()?, self.input.varint()?);
                Object::Buffer(self.input.take(len)?)
            }
            b'r' => self.error()?,
            b'\\' => blink::object(self.input.byte()?, &mut self.input, self.versions.blink)?,
            // Blink's tags once stood among V8's, with no mark before them.
            _ if self.versions.v8 < 13 => blink::object(tag, &mut self.input, self.versions.blink)?,
            _ => return Err(self.input.error(format_args!("V8's format has no tag {tag:#04x}"))),
        })
    }

    /// The end tag is followed by a count. V8 checks it, and the nodes can be read without it.
    fn nodes_until(&mut self, end: u8) -> Result<Vec<Node<'a>>> {
        let mut nodes = Vec::new();
        while !self.skip(end) {
            nodes.push(self.node()?);
        }
        self.input.varint()?;
        Ok(nodes)
    }

    fn pairs_until(&mut self, end: u8) -> Result<Vec<Node<'a>>> {
        let nodes = self.nodes_until(end)?;
        if nodes.len() % 2 == 0 { Ok(nodes) } else { Err(self.input.error("a key has no value")) }
    }

    /// A dense array, which ends in `$`, has its elements before its properties.
    fn array(&mut self, end: u8) -> Result<Object<'a>> {
        let length = self.input.varint()?;
        let listed = if end == b'$' { length } else { 0 };
        let elements = (0..listed).map(|_| self.node()).collect::<Result<_>>()?;
        let properties = self.pairs_until(end)?;
        self.input.varint()?;
        Ok(Object::Array { length, elements, properties })
    }

    fn big_integer(&mut self) -> Result<Node<'a>> {
        let header = self.input.varint()?;
        let magnitude = self.input.take(header >> 1 & 0x3fff_ffff)?;
        Ok(Node::BigInt { is_negative: header & 1 == 1, magnitude })
    }

    fn string(&mut self) -> Result<Text<'a>> {
        if self.versions.v8 < 12 {
            return self.input.counted().map(Text::Utf8);
        }
        match self.node()? {
            Node::String(text) => Ok(text),
            _ => Err(self.input.error("a string is missing")),
        }
    }

    fn view(&mut self, buffer: &'a [u8]) -> Result<Object<'a>> {
        /// The flag of a view that reaches to the end of a buffer that can grow.
        const TRACKS_LENGTH: u64 = 1;
        let (class, offset, len) = (self.input.byte()?, self.input.varint()?, self.input.varint()?);
        let flags = if self.versions.v8 >= 14 { self.input.varint()? } else { 0 };
        let tracks_length = flags & TRACKS_LENGTH != 0;
        let mut buffer = Input::new(buffer);
        let bytes = buffer.take(offset).and_then(|_| match tracks_length {
            true => Ok(buffer.rest()),
            false => buffer.take(len),
        });
        let bytes = bytes.map_err(|_| self.input.error("a view lies outside its buffer"))?;
        if !tracks_length && bytes.len() % element_size(class) != 0 {
            return Err("a typed array ends inside an element".into());
        }
        Ok(Object::View { class, bytes })
    }

    fn error(&mut self) -> Result<Object<'a>> {
        let (mut name, mut fields) = ("Error", Vec::new());
        loop {
            match self.input.byte()? {
                b'E' => name = "EvalError",
                b'R' => name = "RangeError",
                b'F' => name = "ReferenceError",
                b'S' => name = "SyntaxError",
                b'T' => name = "TypeError",
                b'U' => name = "URIError",
                b'm' => fields.push(("message", self.node()?)),
                b's' => fields.push(("stack", self.node()?)),
                b'c' => fields.push(("cause", self.node()?)),
                b'.' => return Ok(Object::Error { name, fields }),
                _ => return Err(self.input.error("an Error has an unknown part")),
            }
        }
    }
}

/// The bytes in an element of a view, by the tag of its class.
fn element_size(class: u8) -> usize {
    match class {
        b'W' | b'w' | b'h' => 2,
        b'D' | b'd' | b'f' => 4,
        b'Q' | b'q' | b'F' => 8,
        _ => 1,
    }
}
