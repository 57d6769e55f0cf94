//! Whether a Zenoh configuration admits only peers that have a certificate.

use serde_json::Value;

use crate::Error;

const TLS: &str = "transport/link/tls";

/// Says what would let in a peer without a certificate from the configured authority. `setting` gives the
/// value at a path such as `listen/endpoints` as Zenoh has read it, and null for one that is not set.
///
/// Gossip can name further links. So whoever relies on this must also allow TLS links only.
pub fn check_mutual_tls(setting: impl Fn(&str) -> Value) -> Result<(), Error> {
    let mode = setting("mode");
    let mode = mode.as_str().unwrap_or("peer");
    let tls = |name: &str| setting(&format!("{TLS}/{name}"));
    if tls("enable_mtls") != true {
        return Err(Error::new(format!("{TLS}/enable_mtls is not true")));
    }
    if tls("root_ca_certificate").is_null() && tls("root_ca_certificate_base64").is_null() {
        return Err(Error::new(format!("{TLS}/root_ca_certificate is not set")));
    }
    // When it connects, Zenoh trusts the public web's authorities as well. So only the name keeps out the
    // owner of any web site, and a scout would go to whatever name a stranger announced.
    if tls("verify_name_on_connect") == false {
        return Err(Error::new(format!("{TLS}/verify_name_on_connect is false")));
    }
    if setting("scouting/multicast/enabled") != false {
        return Err(Error::new("scouting/multicast/enabled is not false"));
    }
    for path in ["listen/endpoints", "connect/endpoints"] {
        let endpoints = setting(path);
        let of_this_mode = if endpoints.is_object() { &endpoints[mode] } else { &endpoints };
        check_endpoints(of_this_mode).map_err(|flaw| {
            let is_default = path == "listen/endpoints" && flaw.starts_with("tcp/[::]:");
            let remark = if is_default { " (Zenoh's default: set it, or use mode \"client\")" } else { "" };
            Error::new(format!("{path} has {flaw}{remark}"))
        })?;
    }
    Ok(())
}

fn check_endpoints(endpoints: &Value) -> Result<(), String> {
    match endpoints {
        Value::Null => Ok(()),
        Value::String(endpoint) => check_endpoint(endpoint),
        Value::Array(list) => list.iter().try_for_each(check_endpoints),
        Value::Object(group) if group.contains_key("locators") => check_endpoints(&group["locators"]),
        _ => Err("an endpoint in a form that is not known here".into()),
    }
}

/// Settings after `#` take the place of the file's. They may hold a private key, so they are never shown.
fn check_endpoint(endpoint: &str) -> Result<(), String> {
    let (locator, settings) = endpoint.split_once('#').unwrap_or((endpoint, ""));
    if !locator.starts_with("tls/") {
        return Err(format!("{locator}, which is not TLS"));
    }
    for setting in settings.split(';') {
        let (name, value) = setting.split_once('=').unwrap_or((setting, ""));
        if ["enable_mtls", "verify_name_on_connect"].contains(&name) && value != "true" {
            return Err(format!("{locator}, which turns off {name}"));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn verdict(changed_path: &str, changed: Value) -> Result<(), String> {
        let setting = |path: &str| match path {
            _ if path == changed_path => changed.clone(),
            "mode" => json!("client"),
            "listen/endpoints" => json!({"router": ["tcp/[::]:7447"], "peer": ["tcp/[::]:0"]}),
            "connect/endpoints" => json!(["tls/router.internal:7447#so_sndbuf=65000"]),
            "scouting/multicast/enabled" => json!(false),
            "transport/link/tls/enable_mtls" => json!(true),
            "transport/link/tls/root_ca_certificate" => json!("ca.pem"),
            _ => Value::Null,
        };
        check_mutual_tls(setting).map_err(|error| error.to_string())
    }

    #[test]
    fn each_way_around_the_certificates_is_named() {
        assert_eq!(verdict("", Value::Null), Ok(()));
        let group = json!([{"strategy": "allOf", "locators": ["tls/a:1", "tcp/b:1"]}]);
        let cases = [
            ("mode", Value::Null, "tcp/[::]:0, which is not TLS (Zenoh's default"),
            ("mode", json!("router"), "tcp/[::]:7447"),
            ("listen/endpoints", json!(["tcp/127.0.0.1:1"]), "listen/endpoints has tcp/127.0.0.1:1"),
            ("listen/endpoints", json!(["tls/a:1#x=1;enable_mtls=false"]), "turns off enable_mtls"),
            ("connect/endpoints", json!({"client": ["unixsock-stream//a"]}), "not TLS"),
            ("connect/endpoints", group, "tcp/b:1"),
            ("connect/endpoints", json!(["tls/a:1#verify_name_on_connect=false"]), "turns off verify"),
            ("scouting/multicast/enabled", Value::Null, "multicast"),
            ("transport/link/tls/enable_mtls", Value::Null, "enable_mtls"),
            ("transport/link/tls/root_ca_certificate", Value::Null, "root_ca_certificate"),
            ("transport/link/tls/verify_name_on_connect", json!(false), "verify_name_on_connect"),
        ];
        for (path, value, words) in cases {
            let flaw = verdict(path, value).expect_err(path);
            assert!(flaw.contains(words), "{flaw}");
        }
    }
}
