//! Trains the injection classifier from `training/texts`. `training/README.md` describes the commands.

#[allow(dead_code, reason = "the product uses the rest")]
#[path = "../../src/engine/injection/classifier/mod.rs"]
mod classifier;
mod evaluate;
mod fit;
#[allow(dead_code, reason = "the product uses the rest")]
#[path = "../../src/engine/injection/normalize.rs"]
mod normalize;
mod texts;

use std::error::Error;
use std::path::Path;
use std::process::ExitCode;
use std::{env, fs};

use classifier::model::Model;

const TEXTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/texts");
const MODEL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../src/engine/injection/model.bin");

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match run(&arguments.join(" ")) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: &str) -> Result<(), Box<dyn Error>> {
    let examples = texts::read(Path::new(TEXTS))?;
    let train = || fit::train(&examples.iter().collect::<Vec<_>>());
    match command {
        "" => {
            let bytes = train();
            fs::write(MODEL, &bytes)?;
            println!("Trained {} from {} texts.", Model(&bytes).version(), examples.len());
        }
        "check" if fs::read(MODEL)? == train() => println!("The model matches the texts."),
        "check" => return Err("the model does not match the texts and features: train it again".into()),
        "evaluate" => evaluate::report(&examples),
        _ => return Err("usage: train [check | evaluate]".into()),
    }
    Ok(())
}
