//! Checks that a URDF's joints form a tree, and finds the arm in it.

use std::collections::{HashMap, HashSet};

use urdf_rs::{Joint, JointType, Robot};

/// The most joints from the base to any link, and the most names that a message lists.
const DEEPEST: usize = 500;
const MOST_LISTED: usize = 40;

pub struct Tree<'a> {
    pub base: &'a str,
    pub tip: &'a str,
    /// Every joint below the base, each after the one that carries it.
    pub joints: Vec<&'a Joint>,
}

pub fn moves(joint: &Joint) -> bool {
    matches!(joint.joint_type, JointType::Revolute | JointType::Continuous | JointType::Prismatic)
}

impl<'a> Tree<'a> {
    pub fn new(robot: &'a Robot, base: Option<&str>, tip: Option<&str>) -> Result<Tree<'a>, String> {
        let links = Vec::from_iter(robot.links.iter().map(|link| link.name.as_str()));
        let carriers = carriers(robot, &links)?;
        let roots = Vec::from_iter(links.iter().copied().filter(|link| !carriers.contains_key(link)));
        let mut children: HashMap<&str, Vec<&Joint>> = HashMap::new();
        robot.joints.iter().for_each(|joint| children.entry(&joint.parent.link).or_default().push(joint));
        let paths: HashMap<&str, Vec<&Joint>> =
            links.iter().map(|&link| Ok((link, path_to(link, &carriers)?))).collect::<Result<_, String>>()?;

        let base = match (base, &roots[..]) {
            (Some(name), _) => named(name, &links)?,
            (None, [root]) => root,
            (None, []) => return Err("it has no links".into()),
            (None, _) => return Err(format!("no joint joins {}; choose one with :base", listed(&roots))),
        };
        let mut joints = children.get(base).cloned().unwrap_or_default();
        let mut next = 0;
        while let Some(joint) = joints.get(next) {
            joints.extend(children.get(joint.child.link.as_str()).into_iter().flatten());
            next += 1;
        }
        let below = Vec::from_iter(joints.iter().map(|joint| joint.child.link.as_str()));
        let tip = match tip {
            Some(name) => named(name, &links)?,
            None => {
                let leaves = below.iter().copied().filter(|link| !children.contains_key(link));
                only_tip(leaves.collect(), &paths)?.unwrap_or(base)
            }
        };
        if tip != base && !below.contains(&tip) {
            return Err(format!("the tip {tip} is not below the base {base}"));
        }
        let chain = &paths[tip][paths[base].len()..];
        if let Some(joint) = chain.iter().find(|it| !moves(it) && it.joint_type != JointType::Fixed) {
            let (name, child) = (&joint.name, &joint.child.link);
            let kind = format!("{:?}", joint.joint_type).to_lowercase();
            return Err(format!(
                "joint {name} is {kind}, and only revolute, continuous, prismatic and fixed joints are \
                 supported; start after it with :base \"{child}\""
            ));
        }
        // Published hands sometimes misname a leader, which matters only on the arm itself.
        for joint in chain.iter().filter(|joint| moves(joint)) {
            let leader = joint.mimic.as_ref().map(|mimic| &mimic.joint);
            if let Some(leader) = leader.filter(|&leader| !joints.iter().any(|other| other.name == *leader)) {
                return Err(format!(
                    "joint {} mimics {leader}, which is not a joint below {base}",
                    joint.name
                ));
            }
        }
        Ok(Tree { base, tip, joints })
    }
}

/// The joint that carries each link.
fn carriers<'a>(robot: &'a Robot, links: &[&str]) -> Result<HashMap<&'a str, &'a Joint>, String> {
    let (mut known, mut joints, mut carriers) = (HashSet::new(), HashMap::new(), HashMap::new());
    if let Some(link) = links.iter().find(|&&link| !known.insert(link)) {
        return Err(format!("two links are named {link}"));
    }
    for joint in &robot.joints {
        let (name, child) = (joint.name.as_str(), joint.child.link.as_str());
        if joints.insert(name, joint).is_some() {
            return Err(format!("two joints are named {name}"));
        }
        if let Some(link) = [&*joint.parent.link, child].iter().find(|&link| !known.contains(link)) {
            return Err(format!("joint {name} names the link {link}, which is not defined"));
        }
        if let Some(other) = carriers.insert(child, joint) {
            return Err(format!(
                "joints {} and {name} both carry {child}, but URDF must be a tree",
                other.name
            ));
        }
    }
    for joint in robot.joints.iter().filter(|joint| moves(joint)) {
        check_joint(joint, &joints).map_err(|problem| format!("joint {} {problem}", joint.name))?;
    }
    Ok(carriers)
}

fn check_joint(joint: &Joint, joints: &HashMap<&str, &Joint>) -> Result<(), String> {
    if joint.axis.xyz.0 == [0.0; 3] {
        return Err("has an axis of length zero".into());
    }
    if joint.joint_type != JointType::Continuous && joint.limit.lower > joint.limit.upper {
        return Err("has a lower limit above its upper limit".into());
    }
    let mut leader = joint;
    for _ in 0..DEEPEST {
        let Some(mimic) = leader.mimic.as_ref().filter(|_| moves(leader)) else { return Ok(()) };
        let Some(next) = joints.get(mimic.joint.as_str()) else { return Ok(()) };
        leader = next;
    }
    Err("mimics joints that mimic each other".into())
}

/// The joints from a link's root down to it.
fn path_to<'a>(link: &str, carriers: &HashMap<&str, &'a Joint>) -> Result<Vec<&'a Joint>, String> {
    let above = |link: &str| carriers.get(link).copied();
    let joints = std::iter::successors(above(link), |joint| above(&joint.parent.link));
    let mut path = Vec::from_iter(joints.take(DEEPEST + 1));
    if path.len() > DEEPEST {
        return Err(format!("the joints above {link} form a loop, or number more than {DEEPEST}"));
    }
    path.reverse();
    Ok(path)
}

/// The end of the one arm. A frame fixed to the base or partway along, such as a camera, is no branch.
fn only_tip<'a>(
    mut leaves: Vec<&'a str>,
    paths: &HashMap<&str, Vec<&'a Joint>>,
) -> Result<Option<&'a str>, String> {
    let moving =
        |link: &str| paths[link].iter().filter(|it| moves(it)).map(|it| Some(it.name.as_str())).rev();
    let last = |link: &str| moving(link).next().flatten();
    let mut passed = HashSet::new();
    for leaf in leaves.iter().filter(|leaf| last(leaf).is_some()) {
        passed.extend(moving(leaf).skip(1).chain([None]));
    }
    leaves.retain(|leaf| !passed.contains(&last(leaf)));
    match leaves[..] {
        [] | [_] => Ok(leaves.pop()),
        // ROS-Industrial's name for the tool flange, which often has other frames beside it.
        _ if leaves.contains(&"tool0") && leaves.iter().all(|leaf| last(leaf) == last("tool0")) => {
            Ok(Some("tool0"))
        }
        _ => Err(format!(
            "it branches, and ends in {}; choose the hand's link with :tip NAME",
            listed(&leaves)
        )),
    }
}

fn named<'a>(name: &str, links: &[&'a str]) -> Result<&'a str, String> {
    let exact = links.iter().find(|&&link| link == name);
    let found = exact.or_else(|| links.iter().find(|link| link.eq_ignore_ascii_case(name)));
    found.copied().ok_or_else(|| format!("it has no link {name}; its links are {}", listed(links)))
}

fn listed(names: &[&str]) -> String {
    let more = if names.len() > MOST_LISTED { " and more" } else { "" };
    names[..names.len().min(MOST_LISTED)].join(", ") + more
}
