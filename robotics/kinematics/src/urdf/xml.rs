//! Cuts a URDF text down to its kinematics before `urdf-rs` reads it.
//!
//! Makers' files carry shapes, materials and simulator settings in many dialects. A model uses none of
//! them, so none of them should be able to stop it from loading.

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

const JOINT_PARTS: [&str; 6] = ["origin", "parent", "child", "axis", "limit", "mimic"];

/// The `robot` element with only its links' names and its joints, or what is wrong with the text.
pub fn kinematics_only(text: &str) -> Result<String, String> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut kept = String::new();
    // The open elements that are kept, and the number open inside them that are not.
    let (mut open, mut skipped) = (Vec::<String>::new(), 0usize);
    loop {
        let event = reader.read_event();
        let end = if event.is_ok() { reader.buffer_position() } else { reader.error_position() };
        let at_line = |problem: String| {
            let line = text.bytes().take(end as usize).filter(|&byte| byte == b'\n').count() + 1;
            format!("line {line}: {problem}")
        };
        match event.map_err(|error| at_line(format!("this is not well-formed XML ({error})")))? {
            Event::Start(element) => {
                let name = String::from_utf8_lossy(element.name().as_ref()).into_owned();
                if name.starts_with("xacro:") {
                    return Err(at_line(needs_xacro(&format!("<{name}>"))));
                }
                let wanted = match open.last().map(String::as_str) {
                    None if name == "robot" => true,
                    None => {
                        return Err(format!("it starts with <{name}>, and a URDF file starts with <robot>"));
                    }
                    Some("robot") => name == "link" || name == "joint",
                    Some("joint") => JOINT_PARTS.contains(&name.as_str()),
                    Some(_) => false,
                };
                if wanted && skipped == 0 {
                    kept += &start_tag(&name, &element).map_err(at_line)?;
                    open.push(name);
                } else {
                    skipped += 1;
                }
            }
            Event::End(_) if skipped > 0 => skipped -= 1,
            Event::End(_) => {
                let name = open.pop().unwrap_or_default();
                let inside = (name == "joint").then(|| kept.rsplit("<joint").next()).flatten();
                if inside.is_some_and(|inside| !inside.contains("<parent") || !inside.contains("<child")) {
                    return Err(at_line("this joint needs both a <parent> and a <child>".into()));
                }
                kept += &format!("</{name}>");
                if open.is_empty() {
                    return Ok(kept);
                }
            }
            Event::Eof if open.is_empty() => {
                return Err("it has no <robot> element, so it is not URDF".into());
            }
            Event::Eof => return Err("it ends before </robot>, so it may have been cut short".into()),
            _ => {}
        }
    }
}

fn start_tag(name: &str, element: &BytesStart) -> Result<String, String> {
    let mut tag = format!("<{name}");
    let mut has_velocity = false;
    for attribute in element.attributes() {
        let attribute = attribute.map_err(|error| format!("<{name}> is not well-formed XML ({error})"))?;
        let key = String::from_utf8_lossy(attribute.key.as_ref());
        let value = String::from_utf8_lossy(&attribute.value);
        if value.contains("${") || value.contains("$(") {
            return Err(needs_xacro(&format!("{key}=\"{value}\"")));
        }
        let count = match &*key {
            "xyz" | "rpy" => Some((3, "three numbers")),
            "lower" | "upper" | "velocity" | "multiplier" | "offset" => Some((1, "a number")),
            _ => None,
        };
        if let Some((count, wanted)) = count {
            let allowed = |number: f64| number.is_finite() || (name == "limit" && !number.is_nan());
            let words = || value.split_whitespace();
            if words().count() != count || !words().all(|word| word.parse().is_ok_and(allowed)) {
                return Err(format!("<{name}> has {key}=\"{value}\", which should be {wanted}"));
            }
        }
        has_velocity |= key == "velocity";
        if !key.contains(':') && key != "xmlns" && key != "effort" {
            tag += &format!(" {key}=\"{}\"", value.replace('"', "&quot;"));
        }
    }
    // Files made for viewers often leave it out. Zero stands for no limit.
    if name == "limit" && !has_velocity {
        tag += " velocity=\"0\"";
    }
    Ok(tag + ">")
}

fn needs_xacro(sign: &str) -> String {
    format!("it still needs xacro, since it has {sign}; run `xacro FILE > robot.urdf`, and load that")
}
