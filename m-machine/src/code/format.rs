//! The byte format of a module. `docs/m-code.md` specifies it.

use super::*;

/// The version of the format that this build writes and reads.
pub const FORMAT_VERSION: u16 = 1;
const MAGIC: &[u8; 4] = b"\x7fGMC";
const MAX_BYTES: usize = 16 << 20;
const MAX_NAME_BYTES: usize = 4096;

pub(super) fn encode(module: &Module) -> Vec<u8> {
    let mut out = MAGIC.to_vec();
    FORMAT_VERSION.write(&mut out);
    module.write(&mut out);
    out
}

pub(super) fn decode(bytes: &[u8]) -> Result<Module, InvalidCode> {
    if bytes.len() > MAX_BYTES {
        return Err(malformed(format!("it is larger than {} MiB", MAX_BYTES >> 20)));
    }
    let mut input = Reader(bytes.strip_prefix(MAGIC).ok_or_else(|| malformed("it lacks the M code header"))?);
    let version = u16::read(&mut input)?;
    if version != FORMAT_VERSION {
        return Err(malformed(format!(
            "it is in format version {version} and this build reads version {FORMAT_VERSION}; \
             use the same release on host and target"
        )));
    }
    let module = Module::read(&mut input)?;
    if input.0.is_empty() { Ok(module) } else { Err(malformed("bytes follow its end")) }
}

pub(super) fn malformed(reason: impl ToString) -> InvalidCode {
    InvalidCode(reason.to_string())
}

/// The bytes not yet decoded.
pub(super) struct Reader<'a>(&'a [u8]);

pub(super) trait Wire: Sized {
    fn write(&self, out: &mut Vec<u8>);
    fn read(input: &mut Reader) -> Result<Self, InvalidCode>;
}

macro_rules! integers {
    ($($ty:ty),*) => {$(
        impl Wire for $ty {
            fn write(&self, out: &mut Vec<u8>) {
                out.extend(self.to_le_bytes());
            }

            fn read(input: &mut Reader) -> Result<Self, InvalidCode> {
                let (bytes, rest) = input.0.split_first_chunk().ok_or_else(|| malformed("it is cut short"))?;
                input.0 = rest;
                Ok(Self::from_le_bytes(*bytes))
            }
        }
    )*};
}

integers!(u8, u16, u32, u64);

macro_rules! records {
    ($($name:ident { $($field:ident),* })*) => {$(
        impl Wire for $name {
            fn write(&self, out: &mut Vec<u8>) {
                $(self.$field.write(out);)*
            }

            fn read(input: &mut Reader) -> Result<Self, InvalidCode> {
                Ok(Self { $($field: Wire::read(input)?),* })
            }
        }
    )*};
}

records! {
    Module { types, aliases, globals, externs, functions, initializers, main }
    Structure { name, exclusive, members }
    Member { name, ty }
    Alias { name, ty }
    Global { name, ty, imported }
    Extern { name, symbol, signature }
    Function { name, owner, signature, body }
    Initializer { global, defines, function }
    Body { file, registers, code, lines, strings, catches, loops }
    Catch { start, end, tag, result, ty }
    PeriodicLoop { start, end, clock, variables }
    LoopVariable { name, ty, register, initial }
}

impl Wire for bool {
    fn write(&self, out: &mut Vec<u8>) {
        out.push((*self).into());
    }

    fn read(input: &mut Reader) -> Result<Self, InvalidCode> {
        u8::read(input)?.try_into().map_err(|_| malformed("a flag is neither 0 nor 1"))
    }
}

impl<T: Wire> Wire for Option<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self.is_some().write(out);
        if let Some(value) = self {
            value.write(out);
        }
    }

    fn read(input: &mut Reader) -> Result<Self, InvalidCode> {
        bool::read(input)?.then(|| T::read(input)).transpose()
    }
}

fn write_list<T: Wire>(items: &[T], out: &mut Vec<u8>) {
    (items.len() as u32).write(out);
    items.iter().for_each(|item| item.write(out));
}

impl<T: Wire> Wire for Vec<T> {
    fn write(&self, out: &mut Vec<u8>) {
        write_list(self, out);
    }

    /// Grows with the items that really arrive, so a declared length allocates nothing.
    fn read(input: &mut Reader) -> Result<Self, InvalidCode> {
        (0..u32::read(input)?).map(|_| T::read(input)).collect()
    }
}

impl Wire for String {
    fn write(&self, out: &mut Vec<u8>) {
        write_list(self.as_bytes(), out);
    }

    /// Names end up in messages and logs, so they hold no control characters.
    fn read(input: &mut Reader) -> Result<Self, InvalidCode> {
        String::from_utf8(Vec::read(input)?)
            .ok()
            .filter(|name| name.len() <= MAX_NAME_BYTES && !name.contains(char::is_control))
            .ok_or_else(|| malformed("a name is too long, or is not printable UTF-8"))
    }
}

impl Wire for Types {
    fn write(&self, out: &mut Vec<u8>) {
        ((self.count() - TypeId::BUILT_IN_COUNT) as u32).write(out);
        for id in self.ids().skip(TypeId::BUILT_IN_COUNT) {
            write_type(self.get(id), out);
        }
    }

    fn read(input: &mut Reader) -> Result<Self, InvalidCode> {
        let mut types = Types::default();
        for _ in 0..u32::read(input)? {
            let expected = types.count();
            if types.add(read_type(input)?).map_err(malformed)?.index() != expected {
                return Err(malformed(TypeError::Malformed));
            }
        }
        types.lay_out().map_err(|(_, error)| malformed(error))?;
        Ok(types)
    }
}

fn write_type(ty: &Type, out: &mut Vec<u8>) {
    match ty {
        // Basic types are built in. This tag is refused on reading.
        Type::Basic(_) => out.push(0),
        Type::Structure(structure) => {
            out.push(1);
            structure.write(out);
        }
        Type::Strong(structure) => {
            out.push(2);
            structure.write(out);
        }
        Type::Vector(element) => {
            out.push(3);
            element.write(out);
        }
        Type::StrongVector(element, length) => {
            out.push(4);
            element.write(out);
            length.write(out);
        }
        Type::Function(result, arguments) => {
            out.push(5);
            result.write(out);
            arguments.write(out);
        }
        Type::UserDefined(name) => {
            out.push(6);
            name.write(out);
        }
    }
}

fn read_type(input: &mut Reader) -> Result<Type, InvalidCode> {
    Ok(match u8::read(input)? {
        1 => Type::Structure(Wire::read(input)?),
        2 => Type::Strong(Wire::read(input)?),
        3 => Type::Vector(Wire::read(input)?),
        4 => Type::StrongVector(Wire::read(input)?, Wire::read(input)?),
        5 => Type::Function(Wire::read(input)?, Wire::read(input)?),
        6 => Type::UserDefined(Wire::read(input)?),
        tag => return Err(malformed(format!("{tag} is not a kind of type"))),
    })
}
