//! Copying, rewriting and flattening nested lists. They recurse on cars alone, so any length will do.

use crate::builtins::equality::equal;
use crate::{ListBuilder, NIL, Result, Value, Vm, builtin};

/// Copies `tree`, with `new` in place of each part that is `equal` to `old`.
fn rewrite(vm: &Vm, tree: Value, new_and_old: Option<(Value, Value)>) -> Result<Value> {
    vm.check_stack()?;
    tree.list_length()?;
    let (mut copy, mut rest) = (ListBuilder::new(vm), tree);
    loop {
        if let Some((new, old)) = new_and_old
            && equal(vm, old, rest)?
        {
            return Ok(copy.finish_onto(new));
        }
        let Some(cons) = rest.as_cons() else { return Ok(copy.finish_onto(rest)) };
        copy.push(rewrite(vm, cons.car(), new_and_old)?)?;
        rest = cons.cdr();
    }
}

/// Returns a copy of TREE in which every cons is new.
///
///     (let ((tree '((a) b))) (eq (car tree) (car (copy-tree tree)))) => nil
#[builtin("copy-tree")]
fn copy_tree(vm: &Vm, tree: Value) -> Result<Value> {
    rewrite(vm, tree, None)
}

/// Returns a copy of TREE with NEW in place of each part that is `equal` to OLD.
///
///     (subst 'x 'a '(a (b . a))) => (x (b . x))
#[builtin("subst")]
fn subst(vm: &Vm, new: Value, old: Value, tree: Value) -> Result<Value> {
    rewrite(vm, tree, Some((new, old)))
}

/// Stores NEW in place of each part of TREE that is `eq` to OLD, and returns the tree.
///
///     (nsubst 'x 'a (list 'a (list 'b 'a))) => (x (b x))
#[builtin("nsubst")]
fn nsubst(vm: &Vm, new: Value, old: Value, tree: Value) -> Result<Value> {
    if tree == old {
        return Ok(new);
    }
    vm.check_stack()?;
    for cons in tree.conses().take(tree.list_length()?) {
        vm.poll()?;
        cons.set_car(nsubst(vm, new, old, cons.car())?);
        if cons.cdr() == old {
            cons.set_cdr(new);
            break;
        }
    }
    Ok(tree)
}

fn add_leaves(vm: &Vm, tree: Value, leaves: &mut ListBuilder) -> Result<()> {
    vm.check_stack()?;
    let mut rest = tree;
    for cons in tree.conses().take(tree.list_length()?) {
        vm.poll()?;
        add_leaves(vm, cons.car(), leaves)?;
        rest = cons.cdr();
    }
    if rest.is_nil() { Ok(()) } else { leaves.push(rest) }
}

/// Returns a list of the atoms in TREE, other than `nil`, in front of TAIL.
///
///     (flatten '(a (b (c nil)) d)) => (a b c d)
#[builtin("flatten")]
fn flatten(vm: &Vm, tree: Value, #[optional(default = NIL)] tail: Value) -> Result<Value> {
    let mut leaves = ListBuilder::new(vm);
    add_leaves(vm, tree, &mut leaves)?;
    Ok(leaves.finish_onto(tail))
}
