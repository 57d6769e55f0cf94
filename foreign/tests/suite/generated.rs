//! Random structs and signatures, compiled, and checked value by value in both directions.

use std::fmt::Write;

use foreign::{CallError, CallOptions, Declarations, Library, Out, Value, Want};
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use crate::support::{Workshop, function, read};

const RECORDS: usize = 40;
const FUNCTIONS: usize = 80;
const INTEGERS: [(&str, u32, bool); 9] = [
    ("int8_t", 8, true),
    ("uint8_t", 8, false),
    ("int16_t", 16, true),
    ("uint16_t", 16, false),
    ("int32_t", 32, true),
    ("uint32_t", 32, false),
    ("int64_t", 64, true),
    ("uint64_t", 64, false),
    ("bool", 1, false),
];

#[derive(Clone)]
enum Shape {
    Integer {
        name: &'static str,
        bits: u32,
        signed: bool,
    },
    Float(&'static str),
    Array(Box<Shape>, usize),
    /// A member with no name is an anonymous struct or union.
    Record {
        name: String,
        is_union: bool,
        members: Vec<(String, Shape)>,
    },
}

impl Shape {
    fn declare(&self, name: &str) -> String {
        match self {
            Self::Integer { name: ty, .. } | Self::Float(ty) => format!("{ty} {name}"),
            Self::Array(of, len) => of.declare(&format!("{name}[{len}]")),
            Self::Record { name: ty, .. } => format!("{ty} {name}"),
        }
    }
}

struct Generator {
    random: TestRng,
    records: Vec<Shape>,
    names: usize,
}

/// Each number of a value: a C expression for its place, and a C literal.
type Leaves = Vec<(String, String)>;

impl Generator {
    fn below(&mut self, limit: usize) -> usize {
        self.random.next_u64() as usize % limit
    }

    fn scalar(&mut self) -> Shape {
        match self.below(2 * INTEGERS.len()) {
            index if let Some(&(name, bits, signed)) = INTEGERS.get(index) => {
                Shape::Integer { name, bits, signed }
            }
            index => Shape::Float(if index % 3 == 0 { "double" } else { "float" }),
        }
    }

    fn shape(&mut self, records_in_ten: usize) -> Shape {
        if self.records.is_empty() || self.below(10) >= records_in_ten {
            return self.scalar();
        }
        let index = self.below(self.records.len());
        self.records[index].clone()
    }

    /// Appends the definition of a struct or union to `text`.
    fn record(&mut self, tag: &str, text: &mut String) -> Shape {
        let is_union = self.below(5) == 0;
        let keyword = if is_union { "union" } else { "struct" };
        let packing = if self.below(8) == 0 { "__attribute__((packed)) " } else { "" };
        write!(text, "{keyword} {packing}{tag} {{ ").unwrap();
        let mut members = Vec::new();
        for _ in 0..=self.below(4) {
            self.names += 1;
            let mut name = format!("m{}", self.names);
            let (base, most, signed) = INTEGERS[self.below(INTEGERS.len())];
            let shape = match self.below(12) {
                0 | 1 => {
                    let bits = 1 + self.below(most as usize) as u32;
                    write!(text, "{base} {name}:{bits}").unwrap();
                    Shape::Integer { name: base, bits, signed }
                }
                2 if !tag.is_empty() => {
                    name.clear();
                    self.record("", text)
                }
                kind => {
                    let mut shape = self.shape(1);
                    if kind < 5 {
                        shape = Shape::Array(Box::new(shape), 1 + self.below(3));
                    }
                    text.push_str(&shape.declare(&name));
                    shape
                }
            };
            text.push_str("; ");
            members.push((name, shape));
            if self.below(12) == 0 {
                write!(text, "{base} :{}; ", self.below(most as usize + 1)).unwrap();
            }
        }
        text.push('}');
        Shape::Record { name: format!("{keyword} {tag}"), is_union, members }
    }

    fn value(&mut self, shape: &Shape, place: &str, leaves: &mut Leaves) -> Value {
        match shape {
            Shape::Integer { bits, signed, .. } => {
                let word = match self.below(4) {
                    0 => u64::MAX,
                    1 => 1 << 63,
                    _ => self.random.next_u64(),
                };
                let (value, literal) = if *signed {
                    let number = word as i64 >> (64 - bits);
                    (Value::Int(number), format!("(int64_t){}u", number as u64))
                } else {
                    let number = word >> (64 - bits);
                    (i64::try_from(number).map_or(Value::UInt(number), Value::Int), format!("{number}u"))
                };
                leaves.push((place.to_owned(), literal));
                value
            }
            Shape::Float(name) => {
                let exact = self.random.next_u32() as i32 as f64 / 7.0;
                let number = if *name == "float" { f64::from(exact as f32) } else { exact };
                leaves.push((place.to_owned(), format!("{number:e}")));
                Value::Float(number)
            }
            Shape::Array(of, len) => Value::List(
                (0..*len).map(|index| self.value(of, &format!("{place}[{index}]"), leaves)).collect(),
            ),
            Shape::Record { is_union, members, .. } => {
                let only = is_union.then(|| self.below(members.len()));
                let mut values = Vec::new();
                for (index, (name, shape)) in members.iter().enumerate() {
                    if only.is_some_and(|only| only != index) {
                        continue;
                    }
                    let place = if name.is_empty() { place.to_owned() } else { format!("{place}.{name}") };
                    match self.value(shape, &place, leaves) {
                        Value::Struct(inner) if name.is_empty() => values.extend(inner),
                        value => values.push((name.clone(), value)),
                    }
                }
                Value::Struct(values)
            }
        }
    }

    /// A function that checks its arguments, and fills its result and an out parameter.
    fn function(&mut self, name: &str, header: &mut String, source: &mut String) -> Case {
        let (mut parameters, mut arguments, mut checked, mut set) = (vec![], vec![], vec![], vec![]);
        for index in 0..self.below(11) {
            let (shape, name) = (self.shape(3), format!("p{index}"));
            let by_pointer = matches!(shape, Shape::Record { .. }) && self.below(4) == 0;
            let place = if by_pointer { format!("(*{name})") } else { name };
            parameters.push(shape.declare(&place));
            arguments.push(self.value(&shape, &place, &mut checked));
        }
        let (result_shape, out_shape) = (self.shape(7), self.shape(8));
        parameters.push(out_shape.declare("*out"));
        arguments.push(Value::Void);
        let (result, out) =
            (self.value(&result_shape, "r", &mut set), self.value(&out_shape, "(*out)", &mut set));
        let prototype = result_shape.declare(&format!("{name}({})", parameters.join(", ")));
        writeln!(header, "{prototype};").unwrap();
        write!(source, "{prototype} {{ {}; memset(&r, 0, sizeof r); wrong = 0;", result_shape.declare("r"))
            .unwrap();
        for (place, literal) in checked {
            write!(source, " if ({place} != {literal}) wrong = \"{place}\";").unwrap();
        }
        for (place, literal) in set {
            write!(source, " {place} = {literal};").unwrap();
        }
        source.push_str(" return r; }\n");
        Case { name: name.to_owned(), arguments, result, out }
    }
}

struct Case {
    name: String,
    arguments: Vec<Value>,
    result: Value,
    out: Value,
}

/// Whether `found` has all that `expected` has. A union is read as all of its members.
fn contains(found: &Value, expected: &Value) -> bool {
    let items = match (found, expected) {
        (Value::Struct(found), Value::Struct(expected)) => {
            let has = |(name, value): &(String, Value)| {
                found.iter().any(|it| it.0 == *name && contains(&it.1, value))
            };
            return expected.iter().all(has);
        }
        (Value::Ints(numbers), _) => numbers.iter().copied().map(Value::Int).collect(),
        (Value::Floats(numbers), _) => numbers.iter().copied().map(Value::Float).collect(),
        (Value::List(items), _) => items.clone(),
        _ => return found == expected,
    };
    matches!(expected, Value::List(expected)
        if items.len() == expected.len() && items.iter().zip(expected).all(|(a, b)| contains(a, b)))
}

/// Builds the program of `seed` with `compiler`. Its types come from the header unless the flags have `-g`.
pub fn check(compiler: &str, seed: u8) {
    let random = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
    let mut generator = Generator { random, records: Vec::new(), names: 0 };
    let mut header = "#include <stdbool.h>\n#include <stdint.h>\nextern const char *wrong;\n".to_owned();
    let mut source = "#include <string.h>\n#include \"generated.h\"\nconst char *wrong;\n".to_owned();
    for index in 0..RECORDS {
        let record = generator.record(&format!("s{index}"), &mut header);
        generator.records.push(record);
        header.push_str(";\n");
    }
    let cases: Vec<_> = (0..FUNCTIONS)
        .map(|index| generator.function(&format!("f{index}"), &mut header, &mut source))
        .collect();

    let (shop, mut declarations) = (Workshop::new(), Declarations::new());
    let header_path = shop.write("generated.h", &header);
    if !compiler.contains(" -g") {
        declarations.add_file(header_path).unwrap();
    }
    let path = shop.build(&format!("{compiler} -w"), &shop.write("generated.c", &source));
    let library = Library::open(path, &declarations).unwrap();
    let mut refused = 0;
    for Case { name, mut arguments, result, out } in cases {
        let function = function(&library, &name);
        let used = header.lines().take_while(|line| !line.contains(" f0("));
        let context = || {
            format!("{compiler}, seed {seed}:\n{}\n{function}", used.clone().collect::<Vec<_>>().join("\n"))
        };
        let (outs, mut options) = ([Out { index: arguments.len() - 1, count: None }], CallOptions::default());
        options.outs = &outs;
        // SAFETY: the function only reads its arguments, and fills one value behind `out`.
        match unsafe { function.call_with(&mut arguments, Want::Auto, &mut options) } {
            Err(CallError::Refused { reason, .. }) if reason.contains("cannot be passed by value") => {
                refused += 1
            }
            Err(error) => panic!("{}\n{error}", context()),
            Ok(found) => {
                assert_eq!(read(&library, "wrong"), Ok(Value::Void), "{}", context());
                assert!(contains(&found, &result), "{}\ngave {found:?}\nnot {result:?}", context());
                let filled = &arguments[outs[0].index];
                assert!(contains(filled, &out), "{}\nfilled {filled:?}\nnot {out:?}", context());
            }
        }
    }
    println!("{compiler}, seed {seed}: {refused} of {FUNCTIONS} refused");
    assert!(refused <= FUNCTIONS / 3, "{compiler}, seed {seed}: {refused} of {FUNCTIONS} were refused");
}
