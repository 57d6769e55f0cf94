//! Damaged M code is refused or runs safely, and damaged source is refused or gives code that verifies.

use fastrand::Rng;
use g_compiler::{Source, compile};
use m_machine::Sandbox;
use m_machine::code::{Body, Function, Instruction, Module, Type, TypeId};

use crate::examples::{INHERITANCE, PID, TRAJECTORY, UNION};
use crate::language::SHAPES;

/// `G_MUTATIONS=100000` makes these tests a long search.
fn rounds(default: u64) -> u64 {
    std::env::var("G_MUTATIONS").map_or(default, |count| count.parse().unwrap())
}

fn programs() -> [String; 5] {
    let shapes = "(defun void toss ((* x)) (throw 'a x))
        (let ((line l (new)) ((vector s-point) v (vnew 2)) ((strong vector point 2) s) ((function int (int)) f twice))
          (dotimes (i 2) (setq (vref s i) (new) (vref v i) (vref s i) (vref (l . marks) i) (f i)) (slide (vref s i) 2))
          (task slide (vref s 0) 1)
          (bump (catch 'a (toss (vref s 1)) NIL)))";
    [
        format!("{SHAPES} {shapes}"),
        format!("{INHERITANCE} (inheritance-demo)"),
        format!("{UNION} (union-demo)"),
        format!("{PID} (pid-tune 1 1 1 1) (pid-loop)"),
        format!(
            "{TRAJECTORY} (trajectory-add #(1 1 1 1 1 1) 1) (task (waypoints . drain)) (let ((posture p)) (glide p ((waypoints . take))))"
        ),
    ]
}

#[test]
fn mutated_code_never_crashes_the_machine() {
    let seeds = programs().map(|text| compile(&Source::new("seed.g", &text), None).unwrap());
    let (mut refused, mut ran) = (0, 0);
    for seed in 0..rounds(1500) {
        let mut random = Rng::with_seed(seed);
        let mut code = seeds[random.usize(..seeds.len())].clone();
        for _ in 0..random.usize(1..3) {
            let at = random.usize(..code.len());
            // Small changes to small numbers keep the framing, and so get as far as the interpreter.
            code[at] = match random.u8(..4) {
                0 => random.u8(..),
                1 => code[random.usize(..code.len())],
                _ => code[at].wrapping_add(random.u8(..5)).wrapping_sub(2),
            };
        }
        match Sandbox::new(8000).load_and_run(&code) {
            Ok(()) => ran += 1,
            Err(_) => refused += 1,
        }
    }
    assert!(ran > 50 && refused > 50, "{ran} ran and {refused} were refused");
}

#[test]
fn mutated_source_never_crashes_the_compiler() {
    let seeds = programs()
        .map(|text| text.replace('(', " ( ").replace(')', " ) ").replace("# (", "#(").replace('\n', " \n "));
    let mut compiled = 0;
    for seed in 0..rounds(400) {
        let mut random = Rng::with_seed(seed);
        let lines = seeds[random.usize(..seeds.len())].lines().filter_map(|line| line.split(';').next());
        let mut tokens: Vec<_> = lines.flat_map(str::split_whitespace).collect();
        let atoms: Vec<_> = (0..tokens.len()).filter(|&at| !tokens[at].contains(['(', ')', '"'])).collect();
        let (to, from) = (atoms[random.usize(..atoms.len())], atoms[random.usize(..atoms.len())]);
        let odd =
            ["", "NIL", "(new)", "#()", "(loop)", "(freturn)", "(progn)", "(lreturn 1)", "1.5", "void", "*"];
        tokens[to] = if random.bool() { tokens[from] } else { odd[random.usize(..odd.len())] };
        let text = tokens.join(" ");
        match compile(&Source::new("seed.g", &text), None) {
            Ok(code) => compiled += Sandbox::new(8000).load_and_run(&code).map(|()| 1).unwrap(),
            Err(errors) => {
                assert!(!errors.0.is_empty() && !errors.to_string().contains("M code"), "{text}\n{errors}")
            }
        }
    }
    assert!(compiled > 10);
}

#[test]
fn unsound_code_is_refused() {
    use Instruction::*;
    let verify = |code: &[Instruction]| {
        let mut module = Module::default();
        let signature = module.types.add(Type::Function(TypeId::VOID, Vec::new())).unwrap();
        let registers = vec![TypeId::INT, TypeId::ANY, TypeId::NAME, TypeId::TASK];
        let body = Body { registers, code: code.into(), lines: vec![1; code.len()], ..Body::default() };
        module.main = Some(Function { name: "main".into(), owner: None, signature, body: Some(body) });
        Module::from_bytes(&module.to_bytes()).map(drop).map_err(|error| error.to_string())
    };
    assert_eq!(verify(&[Move { dst: 1, src: 2 }, Exit]), Ok(()));
    assert!(verify(&[Move { dst: 1, src: 2 }]).unwrap_err().contains("past its end"));
    for (instruction, reason) in [
        (Move { dst: 1, src: 0 }, "do not fit"),
        (Move { dst: 2, src: 1 }, "do not fit"),
        (Move { dst: 4, src: 0 }, "outside the frame"),
        (Constant { dst: 1, bits: 7 }, "forged"),
        (AddInt { dst: 1, a: 1, b: 0 }, "not an integer"),
        (GetMember { dst: 0, object: 3, offset: 1, count: 1 }, "outside its value"),
        (GetMember { dst: 0, object: 1, offset: 0, count: 1 }, "not a structure"),
        (Jump { target: 2 }, "leaves the function"),
        (New { dst: 1, ty: TypeId(999) }, "outside its table"),
        (DefineType { src: 1, ty: TypeId::TASK }, "built in"),
    ] {
        assert!(verify(&[instruction, Exit]).unwrap_err().contains(reason), "{instruction:?}");
    }
}

#[test]
fn other_versions_and_cut_code_are_refused() {
    let mut code = compile(&Source::new("a.g", "(defvar int n 1) (+ n 1)"), None).unwrap();
    assert!((0..code.len()).all(|length| Module::from_bytes(&code[..length]).is_err()));
    code[4] += 1;
    assert!(Module::from_bytes(&code).unwrap_err().to_string().contains("format version 2"));
}
