//! The `--limit`s on variables, on `struct.member` paths, and on the members of a function's argument.
//!
//! They judge the bytes that C would get, so a member that is left out counts as zero, and a union's other
//! names do not get round them.

use foreign::{CallError, Function, Kind, NumberCheck, Place, Pointer, Step, Symbol, Type, Value, Variable};
use vxws_protocol::v2::{Failure, FailureCode};

use super::data::is_plain_block;
use super::invoke::failure_from;
use super::limits::position_of;
use crate::config::Limit;

#[derive(Clone, Default)]
pub struct MemberLimits(Vec<Rule>);

#[derive(Clone)]
struct Rule {
    limit: &'static Limit,
    root: Root,
    parts: Vec<Part>,
    /// Whether the numbers are behind a pointer, so that a handle could point to them too.
    ends_in_pointer: bool,
}

#[derive(Clone)]
enum Root {
    /// With as much of the way to the numbers as is fixed, to notice a write that comes another way.
    Variable(Variable, Box<Place>),
    Tag(String),
    Argument(Function, usize),
}

/// An index that a limit leaves out stands for all of them.
#[derive(Clone)]
enum Part {
    Member(String),
    Index(usize),
}

impl MemberLimits {
    /// Adds what `limit` means for the symbol and for the type that it starts with. It may name one of each.
    pub fn add(
        &mut self,
        limit: &'static Limit,
        symbol: Option<Symbol>,
        ty: Option<Type>,
    ) -> Result<(), String> {
        let path = foreign::split_path(&limit.subject).1;
        let of_symbol = symbol.map(|symbol| match symbol {
            Symbol::Variable(variable) => {
                let whole = variable.place("", None).map_err(|error| error.reason().to_owned())?;
                Rule::new(limit, whole.ty(), path, |fixed| {
                    Root::Variable(
                        variable.clone(),
                        variable.place(fixed, None).unwrap_or(whole.clone()).into(),
                    )
                })
            }
            Symbol::Function(function) => {
                let (argument, path) = foreign::split_path(path.strip_prefix('.').unwrap_or(path));
                let position = position_of(&function, argument)?;
                let parameter = function.signature().and_then(|signature| signature.parameters.get(position));
                let ty = parameter.ok_or("the type of that argument is not known")?.ty.clone();
                Rule::new(limit, &ty, path, |_| Root::Argument(function.clone(), position))
            }
        });
        let tagged = ty.and_then(|ty| Some((ty.tag().filter(|_| !path.is_empty())?.to_owned(), ty)));
        let of_type = tagged.map(|(tag, ty)| Rule::new(limit, &ty, path, |_| Root::Tag(tag.clone())));
        let (rules, failures): (Vec<_>, Vec<_>) =
            of_symbol.into_iter().chain(of_type).partition(Result::is_ok);
        if rules.is_empty() {
            let why = failures.into_iter().next_back().and_then(Result::err);
            return Err(why.unwrap_or_else(|| "give one of the type's members after a dot".into()));
        }
        self.0.extend(rules.into_iter().flatten());
        Ok(())
    }

    /// Those that a call of `function` can break.
    pub fn of_function(&self, function: &Function) -> Self {
        let applies = |rule: &&Rule| match &rule.root {
            Root::Argument(own, _) => own.address() == function.address() || own.name() == function.name(),
            Root::Tag(_) => function.signature().is_some_and(|signature| {
                signature.parameters.iter().any(|it| !it.ty.is_integer() && !it.ty.is_float())
            }),
            Root::Variable(..) => false,
        };
        Self(self.0.iter().filter(applies).cloned().collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A bit for each argument that has to be looked at. What is behind a handle was judged when it was written,
    /// or is the driver's own, unless a limit names that very argument.
    pub fn arguments_to_check(&self, arguments: &[Value]) -> u32 {
        let is_named =
            |index| self.0.iter().any(|rule| matches!(rule.root, Root::Argument(_, it) if it == index));
        let checked = arguments.iter().enumerate();
        let checked =
            checked.filter(|(index, it)| matches!(it, Value::Struct(_) | Value::List(_)) || is_named(*index));
        checked.fold(0, |bits, (index, _)| bits | 1 << index)
    }

    pub fn check_argument(&self, index: usize, steps: &[Step], number: &Value) -> Result<(), String> {
        let is_root = |root: &Root| matches!(root, Root::Argument(_, position) if *position == index);
        self.check(is_root, steps, number)
            .map_err(|why| format!("argument {}{why}; the function was not called", index + 1))
    }

    /// Has `write` store into `place`, which starts at `variable` if that is given, under these limits.
    pub fn guard_write(
        &self,
        place: &Place,
        variable: Option<&Variable>,
        write: impl FnOnce(&[Place], Option<&NumberCheck>) -> Result<(), CallError>,
    ) -> Result<(), Failure> {
        if self.is_empty() {
            return write(&[], None).map_err(failure_from);
        }
        let refuse = |why| Failure::new(FailureCode::NotPermitted, why);
        let is_bare =
            variable.is_none() && !place.steps().iter().any(|step| matches!(step, Step::Member { .. }));
        if let Some(rule) =
            self.0.iter().find(|rule| rule.ends_in_pointer && !matches!(rule.root, Root::Argument(..)))
            && is_bare
            && place.ty().element().tag().is_none()
            && !is_plain_block(place)
        {
            let limit = rule.limit;
            return Err(refuse(format!(
                "this handle may point to what the target's {limit} bounds; write through its struct"
            )));
        }
        let (variables, watched): (Vec<_>, Vec<_>) = (self.0.iter())
            .filter_map(|rule| {
                if let Root::Variable(it, place) = &rule.root {
                    Some((it, Place::clone(place)))
                } else {
                    None
                }
            })
            .unzip();
        let is_refused = std::cell::Cell::new(false);
        let check = |seen_from: Option<usize>, steps: &[Step], number: &Value| {
            let start = seen_from.map(|index| variables[index]).or(variable).map(Variable::address);
            let is_root = |root: &Root| matches!(root, Root::Variable(it, _) if Some(it.address()) == start);
            self.check(is_root, steps, number).map_err(|why| {
                is_refused.set(true);
                format!("the value{why}; nothing was written")
            })
        };
        write(&watched, Some(&check)).map_err(|error| {
            if is_refused.get() { refuse(error.reason().to_owned()) } else { failure_from(error) }
        })
    }

    /// `is_root` tells the rules that start where `steps` do.
    fn check(&self, is_root: impl Fn(&Root) -> bool, steps: &[Step], number: &Value) -> Result<(), String> {
        let applies = |rule: &&Rule| match &rule.root {
            Root::Tag(tag) => (0..steps.len()).any(|index| {
                matches!(&steps[index], Step::Member { owner, .. } if owner.tag() == Some(tag))
                    && rule.matches(&steps[index..])
            }),
            root => is_root(root) && rule.matches(steps),
        };
        for Rule { limit, .. } in self.0.iter().filter(applies) {
            let shown = match *number {
                Value::Int(number) if !limit.admits_integer(number.into()) => number.to_string(),
                Value::UInt(number) if !limit.admits_integer(number.into()) => number.to_string(),
                Value::Float(number) if !limit.admits_stored(number) => format!("{number:?}"),
                _ => continue,
            };
            return Err(format!("{} is {shown}, which is outside the target's {limit}", spell(steps)));
        }
        Ok(())
    }
}

impl Rule {
    /// `root` gets the start of `path` that has no index left out.
    fn new(
        limit: &'static Limit,
        ty: &Type,
        path: &str,
        root: impl FnOnce(&str) -> Root,
    ) -> Result<Self, String> {
        let origin = Pointer { address: 0, to: Some(ty.clone()) };
        // The first index steps from the pointer to the root itself.
        let reach = |path: &str| {
            Place::behind(&origin, &format!("[0]{path}"), None).map_err(|it| it.reason().to_owned())
        };
        let (mut parts, mut reached, mut fixed) = (Vec::new(), String::new(), None);
        let path = path.replace("->", ".").replace("[*]", "").replace("[]", "").replace('[', ".[");
        for piece in path.split('.').skip(1).filter(|piece| !piece.is_empty()) {
            if !piece.starts_with('[') {
                while matches!(reach(&reached)?.ty().kind(), Kind::Array { .. }) {
                    fixed.get_or_insert_with(|| reached.clone());
                    reached += "[0]";
                }
                reached.push('.');
            }
            reached += piece;
            parts.extend(match reach(&reached)?.steps().last() {
                Some(Step::Member { name, .. }) => Some(Part::Member(name.clone())),
                Some(Step::Index(index)) => Some(Part::Index(*index)),
                _ => None,
            });
        }
        let end = reach(&reached)?;
        let element = end.ty().element().pointee().unwrap_or(end.ty()).element().defined();
        if let Kind::Struct(layout) = element.kind() {
            let members: Vec<_> = layout.fields.iter().map(|field| field.name.as_str()).collect();
            return Err(format!(
                "{element} is no number or vector of numbers; name one of its members: {}",
                members.join(", ")
            ));
        }
        if !element.is_integer() && !element.is_float() {
            return Err(format!("{} is no number or vector of numbers", end.ty()));
        }
        let mut after_members =
            end.steps().iter().skip(1).rev().take_while(|it| !matches!(it, Step::Member { .. }));
        let ends_in_pointer =
            end.ty().element().pointee().is_some() || after_members.any(|step| *step == Step::Follow);
        Ok(Self { limit, root: root(&fixed.unwrap_or(reached)), parts, ends_in_pointer })
    }

    fn matches(&self, steps: &[Step]) -> bool {
        let mut steps = steps.iter().filter(|step| **step != Step::Follow).peekable();
        let is_index = |step: &&Step| matches!(step, Step::Index(_));
        let all_match = self.parts.iter().all(|part| match part {
            Part::Index(wanted) => steps.next_if(is_index).map_or(*wanted == 0, |step| *step == Step::Index(*wanted)),
            Part::Member(wanted) => {
                matches!(steps.find(|step| !is_index(step)), Some(Step::Member { name, .. }) if name == wanted)
            }
        });
        all_match && steps.all(|step| is_index(&step))
    }
}

/// ` at axes[2].kp`, or nothing for the value itself.
fn spell(steps: &[Step]) -> String {
    let is_named = |(index, step): &(usize, &Step)| {
        // `p->x` has no need of its `[0]`.
        let is_first_of_one = *index > 0 && steps[index - 1] == Step::Follow && **step == Step::Index(0);
        !(is_first_of_one && matches!(steps.get(index + 1), Some(Step::Member { .. })))
    };
    let text = steps.iter().enumerate().filter(is_named).map(|(_, step)| match step {
        Step::Member { name, .. } => format!(".{name}"),
        Step::Index(index) => format!("[{index}]"),
        _ => String::new(),
    });
    match text.collect::<String>().trim_start_matches('.') {
        "" => String::new(),
        text => format!(" at {text}"),
    }
}
