//! Cloud command lines, object stores and secret managers.

use super::{Model, filter, model, starts_with};
use crate::engine::action::args::Args;
use crate::engine::action::args::Style::{Cmdlet, Unix};
use crate::engine::action::files::Extent;
use crate::engine::action::flow::{Flow, Value};
use crate::engine::action::network::Request;
use crate::engine::action::walk::Walker;
use crate::engine::action::{Host, Scope, is_one_of, path};

/// The subcommands that print a stored secret, by program.
const REVEALING: &[(&str, &str)] = &[
    (
        "aws",
        "secretsmanager get-secret-value, secretsmanager batch-get-secret-value, configure export-credentials, \
         configure get aws_secret_access_key, sts get-session-token, sts assume-role, ecr get-login-password, \
         iam create-access-key, eks get-token",
    ),
    (
        "gcloud",
        "secrets versions access, auth print-access-token, auth print-identity-token, \
         auth application-default print-access-token",
    ),
    ("az", "keyvault secret show, keyvault secret download, account get-access-token, storage account keys list"),
    ("vault", "kv get, read, print token"),
    ("op", "read, item get, document get"),
    ("bw", "get, list items, export"),
    ("lpass", "show, export"),
    ("pass", "show"),
    ("gopass", "show"),
    ("doppler", "secrets"),
    ("infisical", "secrets, export"),
    ("heroku", "auth:token, config"),
    ("sops", "decrypt"),
    ("ansible-vault", "view"),
    ("secret-tool", "lookup, search"),
    ("keyring", "get"),
    ("terraform", "state pull"),
    ("flyctl", "auth token"),
    ("fly", "auth token"),
];
const VALUED: &str = "--profile --region --output --query --endpoint-url --project --acl --body --bucket --key --file \
    --source --name --account-name --container-name --exclude --include --storage-class --content-type -f -s -n -c";

pub const MODELS: &[Model] = &[
    model("aws gcloud az gsutil s3cmd rclone azcopy mc b2", Unix, VALUED, cloud),
    model(
        "vault op bw lpass pass gopass doppler infisical heroku sops ansible-vault secret-tool keyring fly flyctl",
        Unix,
        "",
        manager,
    ),
    model("get-secret get-azkeyvaultsecret get-secsecretvalue get-storedcredential", Cmdlet, "", |_, args| {
        reveal(args.program)
    }),
    model("security", Unix, "-s -a -l -k", keychain),
    model("terraform tofu terragrunt pulumi", Unix, "-var -target -var-file", manager),
    model("restic borg", Unix, "-r --repo", filter),
];

/// A secret manager's output. `owner` tells whose secret it is.
pub fn reveal(owner: &str) -> Value {
    Value::unknown(Flow::of_secret("secret_manager", owner))
}

fn manager(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    if args.operand(0) == "run" {
        return walker.run(args.after_dashes(), args.input);
    }
    let listed = REVEALING.iter().find(|(program, _)| *program == args.program).map_or("", |(_, listed)| listed);
    let reveals = match args.program {
        "sops" if args.has("-d --decrypt") => true,
        "pass" if args.operand(0).contains('/') => true,
        _ if is_one_of(args.operand(1), "set delete") => false,
        _ => {
            args.has("--with-decryption")
                || listed.split(", ").any(|words| !words.is_empty() && starts_with(args, words))
        }
    };
    // A cloud's own token belongs to that cloud. What a vault holds may belong to anyone.
    let is_own_token = is_one_of(args.operand(0), "auth account configure sts ecr eks iam");
    if reveals { reveal(if is_own_token { args.program } else { "stored secret" }) } else { Value::output() }
}

fn keychain(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let dumps = is_one_of(args.operand(0), "dump-keychain export");
    walker
        .effect_if(dumps || args.values("-s -a -l").any(|item| item.text.contains("Safe Storage")), "credential_dump");
    let reveals =
        dumps || (args.operand(0).ends_with("-password") && args.operand(0).starts_with("find") && args.has("-w -g"));
    if reveals { reveal(args.value("-s").map_or("keychain", |service| &service.text)) } else { Value::output() }
}

fn cloud(walker: &mut Walker<'_>, args: &Args<'_>) -> Value {
    let verb = args.operands.iter().take(3).position(|word| {
        is_one_of(
            &word.text,
            "cp mv sync rsync put copy copyto move rcat pipe put-object upload upload-batch upload-file",
        )
    });
    let Some(verb) = verb else { return manager(walker, args) };
    let places = args.operands_from(verb + 1);
    let is_store = |place: &Value| {
        !path::has_drive(&place.text) && place.text.contains(':')
            || (args.program == "mc" && !place.text.starts_with(['.', '/', '~']))
    };
    let named: Vec<&Value> = args.values("--body --file -f --source -s").collect();
    let (store, sources) = match places.split_last() {
        _ if !named.is_empty() => (args.value("--bucket --account-name --container-name -c"), &named[..]),
        Some((last, sources)) if is_store(last) => (Some(*last), sources),
        _ => return Value::output(),
    };
    let mut content =
        walker.read_all(sources.iter().copied().filter(|source| !source.text.contains("://")), Extent::Tree);
    content.push(&args.input());
    let target = args.value("--endpoint-url").or(store).cloned().unwrap_or_default();
    // A bucket's name has no dot, and yet it is not on the local network.
    let outside = |host: Host| {
        if host.scope == Scope::Private && !args.has("--endpoint-url") {
            Host { scope: Scope::External, ..host }
        } else {
            host
        }
    };
    walker.transfer("object_store", walker.host(&target.text).map(outside), &Request::to(&target).with_body(content));
    Value::output()
}
