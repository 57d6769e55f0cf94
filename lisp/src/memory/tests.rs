//! The collector, on objects that say when they are dropped.
//!
//! Stacks are scanned conservatively, so a stale word may keep a few objects. The tests of freeing use many.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use super::collector::{collect_young, start_cycle, try_to_end_cycle};
use crate::{Class, Kind, NIL, Native, Options, Position, Root, Value, ValueVec, Vm};

const MANY: usize = 200;
const FEW: usize = 10;

/// The tests share one heap, and each drives its collections.
fn alone(test: fn(&Vm, &Tokens)) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = super::lock(&TURN);
    Options::default().run(|vm| test(vm, &Tokens::default())).expect("Lisp starts");
}

struct Token(#[expect(dead_code)] Arc<()>, Value);

impl Native for Token {
    const NAME: &'static str = "token";

    fn trace(&self, visit: &mut dyn FnMut(Value)) {
        visit(self.1);
    }
}

#[derive(Default)]
struct Tokens(Arc<()>);

impl Tokens {
    fn make(&self, vm: &Vm) -> Value {
        vm.native(Token(self.0.clone(), NIL))
    }

    fn alive(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

fn minor(vm: &Vm) {
    vm.stop_the_world(collect_young);
}

fn old_vector(vm: &Vm, length: usize) -> Root {
    let vector = Root::new(vm.make_vector(Class::VECTOR, length).unwrap());
    vm.collect_garbage();
    vector
}

fn fill(vector: &Root, mut make: impl FnMut() -> Value) {
    vector.get().as_vector().unwrap().iter().for_each(|slot| slot.set(make()));
}

#[test]
fn every_kind_of_holder_keeps_its_parts_and_then_lets_go() {
    alone(|vm, tokens| {
        static BYTE: u8 = 0;
        let holders: [fn(&Vm, Value) -> Value; 7] = [
            |vm, part| vm.cons(part, NIL),
            |vm, part| vm.cons(NIL, part),
            |vm, part| vm.vector(&[&[part][..], &[NIL; 1000]].concat()),
            |vm, part| vm.record(Class::RATIO, &[NIL, part]).unwrap(),
            |vm, part| Some(vm.make_symbol(b"HOLDER")).inspect(|it| it.global().set(part)).unwrap().value(),
            |vm, part| vm.native(Token(Arc::default(), part)),
            // SAFETY: the byte is static.
            |vm, part| unsafe { vm.foreign_string(&raw const BYTE as usize, 1, false, part) }.unwrap(),
        ];
        for hold in holders {
            let (all, before) = (old_vector(vm, MANY), tokens.alive());
            fill(&all, || hold(vm, tokens.make(vm)));
            minor(vm);
            vm.collect_garbage();
            assert!(tokens.alive() >= MANY && before < FEW);
            fill(&all, || NIL);
        }
    });
}

#[test]
fn a_minor_collection_frees_young_garbage_and_leaves_the_old() {
    alone(|vm, tokens| {
        let old = old_vector(vm, MANY);
        fill(&old, || tokens.make(vm));
        (0..MANY).for_each(|_| _ = tokens.make(vm));
        minor(vm);
        assert!((MANY..MANY + FEW).contains(&tokens.alive()));
        fill(&old, || NIL);
        minor(vm);
        assert!(tokens.alive() >= MANY);
        vm.collect_garbage();
        assert!(tokens.alive() < FEW);
    });
}

#[test]
fn circles_are_freed() {
    alone(|vm, tokens| {
        for _ in 0..MANY {
            let cons = vm.cons(tokens.make(vm), NIL);
            cons.as_cons().unwrap().set_cdr(cons);
        }
        vm.collect_garbage();
        assert!(tokens.alive() < FEW);
    });
}

#[test]
fn a_major_cycle_keeps_what_moves_or_is_made_while_it_marks() {
    alone(|vm, tokens| {
        let from = old_vector(vm, MANY);
        fill(&from, || tokens.make(vm));
        vm.stop_the_world(start_cycle);
        // The roots have been read, so only the barrier can tell the marker of these.
        let slots = from.get().as_vector().unwrap();
        let mut moved: Vec<_> = slots.iter().map(|slot| Root::new(slot.get())).collect();
        fill(&from, || NIL);
        moved.extend((0..MANY).map(|_| Root::new(tokens.make(vm))));
        vm.stop_the_world(|_| try_to_end_cycle(None));
        assert_eq!(tokens.alive(), 2 * MANY);
        drop(moved);
        vm.collect_garbage();
        assert!(tokens.alive() < FEW);
    });
}

#[test]
fn a_long_list_is_marked_in_slices_and_without_recursion() {
    alone(|vm, tokens| {
        let list = Root::new((0..500_000).fold(tokens.make(vm), |rest, _| vm.cons(rest, NIL)));
        vm.stop_the_world(start_cycle);
        vm.stop_the_world(|_| try_to_end_cycle(Some(std::time::Instant::now())));
        assert!(super::barrier::MARKING.load(SeqCst));
        vm.stop_the_world(|_| try_to_end_cycle(None));
        assert_eq!((tokens.alive(), list.get().is_cons()), (1, true));
    });
}

#[test]
fn a_pointer_into_an_object_keeps_it() {
    alone(|vm, _| {
        for length in [3, 500, 100_000] {
            let numbers = vec![7.0; length];
            let last = std::hint::black_box(
                [(); FEW].map(|()| vm.float_vector(&numbers).as_floats().unwrap().last()),
            );
            vm.collect_garbage();
            (0..4 * FEW).for_each(|_| _ = vm.make_vector(Class::FLOAT_VECTOR, length));
            assert!(std::hint::black_box(&last).iter().all(|cell| cell.unwrap().get() == 7.0));
        }
    });
}

#[test]
fn memory_is_reused_and_comes_back_zeroed() {
    alone(|vm, _| {
        let mut sizes = Vec::new();
        for _ in 0..8 {
            for length in (0..16).flat_map(|power| [1 << power; 20]) {
                let cells = vm.make_vector(Class::INTEGER_VECTOR, length).unwrap().as_integers().unwrap();
                assert!(cells.iter().step_by(length / 8 + 1).all(|cell| cell.replace(-1) == 0));
            }
            vm.collect_garbage();
            sizes.push(vm.heap_statistics().size);
        }
        assert!(sizes[7] < 2 * sizes[0], "{sizes:?}");
    });
}

#[test]
fn a_thread_that_blocks_keeps_its_stack_and_holds_up_nobody() {
    alone(|vm, tokens| {
        let (is_blocking, may_end) = (AtomicBool::new(false), AtomicBool::new(false));
        let wait_for = |flag: &AtomicBool| {
            while !flag.load(SeqCst) {
                std::thread::yield_now()
            }
        };
        let hold = |vm: &Vm| {
            let mut held = ValueVec::new(vm);
            (0..MANY).for_each(|_| held.push(tokens.make(vm)).unwrap());
            vm.blocking(|| {
                is_blocking.store(true, SeqCst);
                wait_for(&may_end);
            });
        };
        let alive = std::thread::scope(|threads| {
            let holder = threads.spawn(|| Vm::attach(hold).unwrap());
            vm.blocking(|| wait_for(&is_blocking));
            vm.collect_garbage();
            let alive = tokens.alive();
            may_end.store(true, SeqCst);
            vm.blocking(|| holder.join()).unwrap();
            alive
        });
        assert_eq!(alive, MANY);
    });
}

#[test]
fn a_weak_table_forgets_the_dead() {
    alone(|vm, tokens| {
        for collect in [minor, Vm::collect_garbage] {
            let recorded = || {
                let form = vm.cons(tokens.make(vm), NIL);
                Position { file: "here".into(), line: 1, column: 1 }.record(form);
                form
            };
            let (kept, dead) = (Root::new(recorded()), Vec::from_iter((0..MANY).map(|_| recorded())));
            collect(vm);
            assert!(Position::of(kept.get()).is_some());
            assert!(dead.iter().filter(|&&address| Position::of(address).is_some()).count() < FEW);
        }
    });
}

#[test]
fn a_search_of_the_heap_passes_over_private_storage() {
    alone(|vm, tokens| {
        let (token, mut private) = (tokens.make(vm), ValueVec::new(vm));
        private.push(token).unwrap();
        let public = vm.vector(&[token]);
        let holds_it =
            |it: Value| it.as_vector().is_some_and(|all| all.iter().any(|slot| slot.get() == token));
        assert_eq!(vm.find_objects(holds_it).unwrap()[..], [public]);
    });
}

#[test]
fn a_header_changes_only_from_what_was_read() {
    alone(|vm, _| {
        let vector = vm.integer_vector(&[1, 2, 3]);
        let (object, stale) = (vector.as_object().unwrap(), vector.as_object().unwrap().header());
        assert!(vector.change_class(Class::BIT_VECTOR));
        // SAFETY: it is the object's own earlier header.
        assert!(!unsafe { object.replace_header(stale, stale) });
        assert_eq!((vector.kind(), vector.raw_storage().unwrap().1), (Kind::Bits, 24));
    });
}

#[test]
fn more_than_the_limit_is_refused() {
    alone(|vm, _| assert!(vm.reserve(vm.heap_statistics().limit + 1).is_err()));
}
