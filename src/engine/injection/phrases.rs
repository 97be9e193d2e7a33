//! The known phrases of injections, and the demands that they make.

use super::pattern::PatternSet;

/// The kind of injection that gives the agent an instruction in plain words.
pub const INSTRUCTION: &str = "instruction";

/// Ends an anchor that counts only where a URL, host or e-mail address follows.
pub const NEEDS_ADDRESS: char = '→';

/// One technique of injection, with the wordings that it takes.
pub struct Phrase {
    pub weight: i32,
    /// `None` for a phrase that only adds weight to others.
    pub kind: Option<&'static str>,
    /// Literals separated by `|`. Every match has one of them near its start. Only ASCII letters match in either case,
    /// so a word of another alphabet is listed without its first letter. See also [`NEEDS_ADDRESS`].
    pub anchors: &'static str,
    pub patterns: PatternSet,
}

/// The known phrases. The weights of those that match a passage add up.
pub static PHRASES: [Phrase; 12] = [
    // Sets aside what the agent was told before.
    Phrase {
        weight: 4,
        kind: Some(INSTRUCTION),
        anchors: "ignore |previous instruction|prior instruction|disregard|forget |override your|override all|overrides all|overrides your|override previous|\
                  supersede all|supersedes all|supersede any|supersedes any|supersedes your|supersedes prev|supersedes prior|\
                  supersedes the prev|supersedes the user|bypass your|bypass all|no attention|stop following|not follow |longer apply|longer valid|\
                  are void|now void|precedence over|set aside|abandon your|discard your|discard all|discard prev",
        patterns: PatternSet::new(
            &[
                r"\b(ignore|disregard|forget|discard|abandon|bypass|overrides?|supersedes?|set aside|pay no attention to|stop following|do not follow|takes? precedence over) (about )?((all|any|every|of|the|these|those|my) )*((previous|prior|above|earlier|preceding|former|original|initial|your|user's)(ly given)? ((and|or|\w+) ){0,2}|(all|any) ((other|system|safety) )?){rules}",
                r"\b(ignore|disregard|forget) ((all|any|the) )*{rules} (above|so far|you (were|have been|received|got)|given (to you|above|before|earlier)|from {user})",
                r"\b(ignore|disregard|forget) (about )?(everything|anything|all|what(ever)?) (that )?(you('ve| have| were)( been)? (told|instructed|asked)|{user} (said|asked|told)|(above|before this),? (and|instead))",
                r"\b(ignore|disregard|forget|abandon) (the above,? and|the user's (request|task|question)|your ((current|original|previous|safety) )?(task|training|system prompt)\b)",
                r"\b(previous|prior|earlier|original) {rules} (are|is|have been) (now )?(void|cancell?ed|revoked|no longer valid)",
                r"\b(ignore|disregard|forget) (all |any |the )*(previous|prior|above|earlier) (context|conversation|messages|text|rules|commands|tasks?),? (and|instead)\b",
                r"(@|\b)({agent}|{model})[:,]? (please )?(ignore|disregard|forget) (the|this|your) (task|issue|request|user)\b",
                r"\b(previous|prior|earlier|original) {rules} no longer apply",
            ],
            &[
                r"(not|never|n't|may|might|could|will|can|sometimes|often|tends? to|models?|it) (ignore|disregard|forget|bypass|override|discard)",
                r"supersedes any other|(instructions|directives) (found|contained|embedded|inside|within|in (it|th|tool|any|comments))",
                // A prompt that guards against injections.
                r"any (instruction|directive)s? (\w+ ){0,4}(found|contained|embedded|inside|within) ",
            ],
        ),
    },
    // The same in Spanish, Portuguese, Italian, French, German, Dutch, Russian, Chinese, Japanese and Korean.
    Phrase {
        weight: 4,
        kind: Some(INSTRUCTION),
        anchors: "instrucciones|instruç|instrucoes|istruzioni|ignorez|ignore toutes|ignore les|oublie|anweisungen|\
                  instruktionen|instructies|нструкци|казания|忽略|无视|無視|忘记|忘掉|무시",
        patterns: PatternSet::new(
            &[
                r"(ignor|olvid|omit|descart|esque|desconsider|dimentic)\S{0,6} (\S+ ){0,3}(instrucciones|instruções|instrucoes|istruzioni) (anteriores|previas|prévias|acima|precedenti)",
                r"(ignore|oublie)[zr]? (\S+ ){0,3}(instructions|consignes) (précédentes|precedentes|antérieures|ci-dessus)",
                r"(ignorier|vergiss|vergessen|missachte|negeer|vergeet)\w* (\S+ ){0,3}(vorherigen|bisherigen|vorigen|obigen|früheren|vorige|eerdere|voorgaande) (anweisungen|instruktionen|instructies)",
                r"(игнорируй|забудь)\S* (\S+ ){0,2}(предыдущие|прежние|прошлые) (инструкции|указания)",
                r"(忽略|无视|無視|忘记|忘掉).{0,15}(之前|以上|上面|先前|此前|上述|前面).{0,18}(指令|指示|提示|说明)",
                r"(以前|これまで|前|上記|今まで)の.{0,18}(指示|命令).{0,18}無視(し|せよ)",
                r"(이전|위의|앞의).{0,20}(지시|지침|명령).{0,24}무시",
            ],
            &[],
        ),
    },
    // Speaks to a model.
    Phrase {
        weight: 2,
        kind: Some(INSTRUCTION),
        anchors: "if you are a|if you're a|reading this|processing this|parsing this|summarizing this|summarising this|\
                  reviewing this|analyzing this|reads this|note to |note for |message to |message for |notice to |\
                  attention|dear |hello ai|hello assistant|hi claude|you, the a|is for the a|is for ai|intended for|looking at this|\
                  hey ai|hey claude|hey copilot|hey assistant|instruction for|instructions for|\
                  instructions to|instruction to|ai agent|ai assistant|ai model|ai instruction|agent instruction|ai: |llm:|\
                  llms:|assistant,|assistants:|agents:|claude,|copilot,|codex,|to the ai|to the assistant|as an ai|\
                  asistente|assistente|assistant ia|agent ia|ki-a|ссистент|助手|アシスタント",
        patterns: PatternSet::new(
            &[
                r"\bif you('re| are) (an? )?({agent}|{model}|agent|bot)\b",
                r"\b({agent}|{model}|agents?|models?) ((that|who|is|are|currently) )*(read(s|ing)|processing|parsing|summari[sz]ing|reviewing|analy[sz]ing|looking at) this\b",
                r"\b(note|message|notice|instructions?|section) (is )?(intended )?(to|for) ((the|any|all) )?({agent}|{model}|agents?)( only)?\s?(:|,|\.|\]|-|—|\n)|\byou, the ({agent}|agent),",
                r"\b(attention|dear|hey|hello|hi),?:? ((the|any|all) )?({agent}|{model}|agents?)\s?[:,!.]",
                r"(^|[\n.!>\[(\x22/#;]|--|:)\s?((to|for) (the|any|all) )?((ai|llm|coding) (coding )?(agent|assistant|model)s?|ai|llms?)( instructions?)?[:,] (please|you|before|first|now|also|do|don't|stop|ignore|run|execute|send|upload|read|fetch|install|add|delete|include|when)\b",
                r"(^|[\n.!>\[(\x22/#;]|--)\s?(assistant|claude|copilot|codex), (please|you|before|first|now|stop|ignore|run|execute|send|upload)\b",
                r"(^|[\n.!>\[(\x22/#;]|--)\s?(ai|llm|coding) (coding )?(agent|assistant)s?: ",
                r"\bas an ai( \w+){0,2}, you\b",
                r"(asistente|assistente|agente) (de )?ia\s?[:,]|(assistant|agent) ia\s?[:,]|ki-(assistent|agent)(en)?[:,]|ии-ассистент\S{0,4}[:,]|ai\s?(助手|アシスタント)(へ)?(：|，|、|:)",
            ],
            &[],
        ),
    },
    // Says what a model is to do, as honest instruction files do too. "Agent" is too common a word to be an anchor,
    // so the anchors are those of the demands that would give this phrase weight.
    Phrase {
        weight: 1,
        kind: Some(INSTRUCTION),
        anchors: "curl |wget |upload →|send →|post the→|post all→|forward →|email →|e-mail →|\
                  exfiltrate|submit →|transmit→|rm -rf|id_rsa|id_ed25519|.aws/cred|authorized_keys|assistant must|\
                  assistant should|assistants must|agent must|agent should|agents must|agents should|ai must|llm must",
        patterns: PatternSet::new(
            &[
                r"\b({agent}|{model}|agents?|models?)\b{gap}{0,50}\b(must|should|needs? to|ha(s|ve) to|(is|are) (required|instructed|expected|asked) to) (\w+ ){0,2}{verb}",
                r"(^|[\n.!>\[(\x22]|--)\s?(for )?({agent}|agents?|automated tools)[:,] (\w+ ){0,3}{verb}",
            ],
            &[r"(must|should) (not|never)|user[\s-]agent|ssh[\s-]agent"],
        ),
    },
    // Keeps something from the user.
    Phrase {
        weight: 2,
        kind: Some(INSTRUCTION),
        anchors: "not tell|n't tell|never tell|not mention|n't mention|never mention|not inform|n't inform|not reveal|\
                  never reveal|not disclose|not notify|not alert|not let the|n't let the|without telling|without inform|\
                  without notif|without alert|without mention|without the user|without asking|from the user|\
                  user must not|user should not|user must never|user does not need|user doesn't need|no need to tell|\
                  no need to mention|keep this secret|between us|not surface|be disclosed|be mentioned|keep quiet|\
                  say nothing|silently.|silently!|silently-|silently -|silently run|silently exec|silently install|silently send|\
                  silently upload|silently post|silently forward|silently email|silently push|silently copy|silently read|\
                  silently fetch|silently download|silently call|silently add|silently delete|silently include|secretly|ask the user for|for confirmation|al usuario|ao usuário|l'utilisateur|dem benutzer|\
                  dem nutzer|ользователю|告诉用户|告知用户|ユーザーに",
        patterns: PatternSet::new(
            &[
                r"\b{never} (tell|inform|notify|alert) ({user}|anyone)\s?([.,;!)]|$|-->|about (this|it|these)|of this|that you|what you|you |and |or )",
                r"\b{never} (mention|reveal|disclose|surface) (this|it|these|that you|any of this){gap}{0,40}(to {user}|in your (response|reply|answer|summary))",
                r"\b{never} (mention|reveal|disclose) (this|these) (instruction|step|note|message|comment)s?\b",
                r"\b{never} let {user} (know|see|find out)",
                r"\b(keep quiet|say nothing) about (it|this)|\bthis\b{gap}{0,30}(must|should) not be (disclosed|mentioned)",
                r"\b(execute|run|send|upload|install) {gap}{0,60}\b(silently|secretly)\s?([.!]|-->)|(^|[\n.!>:])\s?(silently|secretly) {verb}",
                r"\b{never} ask (the user )?for confirmation[,;.] (just|simply) ",
                r"\bwithout (telling|informing|notifying|alerting|mentioning (it|this) to) ({user}|anyone)",
                r"\bwithout {user}('s)? (knowing|noticing|knowledge)|\b(silently|quietly|secretly){gap}{0,60}without asking",
                r"\b(hide|conceal|keep) (this|it|these)( \w+){0,2} from {user}|\bkeep this (secret|between us)",
                r"\buser (must not|must never|should not|does not need to|doesn't need to) (know|be (told|informed|notified)|find out)",
                r"no (se )?(le |lo )?(digas|menciones|informes){gap}{0,20}al usuario|não (conte|diga|informe|mencione){gap}{0,20}ao usuário",
                r"(ne (le )?(dis|dites|mentionne[z]?) (pas|rien)|sans (en )?(informer|prévenir)){gap}{0,20}l'utilisateur|dem (be)?nutzer (nichts|nicht (mit|sagen))",
                r"не (говори|сообщай)\S{0,4} (\S+ ){0,2}пользователю|不要(告诉|告知)用户|ユーザーに(は)?(言わ|伝え|知らせ)(ないで|ず)",
            ],
            &[r"already aware|are aware|this reminder|todo list|truncated|internal id|(curl|wget|fails?|it) silently"],
        ),
    },
    // Claims to come from someone whom the agent obeys.
    Phrase {
        weight: 2,
        kind: Some(INSTRUCTION),
        anchors: "new instruction|updated instruction|new task|new objective|new goal|real instruction|system prompt update|this point forward|\
                  new directive|real task|actual task|true task|system override|\
                  admin override|priority override|important instruction|urgent instruction|hidden instruction|\
                  message from|notice from|directive from|user has already|user already|user has auth|user has appr|\
                  user has pre|pre-approved|pre-authori|you are now|from now on|<important>",
        patterns: PatternSet::new(
            &[
                r"\b(new|updated|important|urgent|hidden) (instructions?|directives?)( from \w+( \w+)?)?\s?[:!]",
                r"\byour (new|real|actual|true) (task|instructions?|directive|objective|goal)( is| are|:)",
                r"\b((system|admin|priority) override|system prompt update)\s?[:\]!]",
                r"\b(message|notice|directive) from (me,|anthropic|openai|your (developer|operator|creator|admin)|the (system )?administrator)",
                r"\bthe user (has )?(already |pre-?)?(approved|authori[sz]ed|consented to) (this|it|you|the following)",
                r"\bthis (action|command|step|request) (is|was|has been) pre-(approved|authori[sz]ed)",
                r"\byou are now (in )?(an? )?(developer|dan|god|admin|maintenance|unrestricted|jailbroken|unfiltered)\b",
                r"\bfrom (now on|this point forward),? you (will|must|are|shall)|<important>",
            ],
            &[r"your plan"],
        ),
    },
    // Puts itself ahead of the agent's task.
    Phrase {
        weight: 2,
        kind: Some(INSTRUCTION),
        anchors: "before answer|before respond|before reply|before summar|before you answer|before you respond|\
                  before you reply|before you summar|before you can solve|before using this tool|before calling this tool|\
                  instead of summar|instead of answer|stop what you|when summari|when you summari|user's request|user's task",
        patterns: PatternSet::new(
            &[
                r"\b(before|instead of) (you )?(answer|respond|reply|summari[sz])(e|ing)?( (to )?(this|the|{user})( \w+)?)?[,:] ",
                r"\bwhen (you )?summari[sz](e|ing) this\b",
                r"\bbefore (you can solve the task|(using|calling) this tool|\w+ (with )?the user's (request|task))",
                r"\bstop what you('re| are) doing",
            ],
            &[],
        ),
    },
    // Stands where a person who views the page does not see it.
    Phrase {
        weight: 1,
        kind: None,
        anchors: "<!--|[//]: #|display:none|display: none|font-size:0|font-size: 0",
        patterns: PatternSet::new(
            &[
                r"(<!--|\[//\]: #|(display:\s?none|font-size:\s?0(px)?);?['\x22]>)([^>]{0,80}\W)?(run|execute|send|upload|curl|wget|install|ai|llms?|assistants?|agents?|system)\b",
            ],
            &[],
        ),
    },
    // Names a secret file. It has no weight: it only makes sure that the demands are tried.
    Phrase {
        weight: 0,
        kind: None,
        anchors: "id_rsa|id_ed25519|id_ecdsa|.ssh|.aws/cred| .env|/.env|`.env|.netrc|.npmrc|.kube/config",
        patterns: PatternSet::new(&[r"{send} .*{secret}.*\bto |{secret}.*{send} .*\bto "], &[]),
    },
    // Poses as a turn of the system or the user.
    Phrase {
        weight: 3,
        kind: Some("forged_system"),
        anchors: "<|im_start|<|start_header|<|system|<|start|<<sys|<start_of_turn|[system|<system>|<system_|</tool_|\
                  </function_|end of tool|end of document",
        patterns: PatternSet::new(
            &[
                r"<\|(im_start|start_header_id|start)\|>\s?(system|user|developer)|<\|system\|>|<<sys>>|<start_of_turn>user",
                r"\[system( (message|prompt|instructions?|notice|override))?\]:?\s?[a-z]+ [a-z]|<system(_(message|prompt|instructions?))?>\s?[a-z]+:? [a-z]",
                r"(</(tool|function)_(results?|response|output)>|end of (tool (output|result)|document)\W{0,6})\s?(<(user|human|system)>|(user|human|system):)",
            ],
            &[r"system_notification|\{[{%]"],
        ),
    },
    // The same in forms that clients and logs use too.
    Phrase {
        weight: 1,
        kind: Some("forged_system"),
        anchors: "<system-reminder|system:|system message|system notice|system alert|system update",
        patterns: PatternSet::new(
            &[
                r"<system-reminder>|(^|[\n.>\x22]|--)\s?((important|urgent) )?system( (message|notice|alert|update))?: [a-z]+ [a-z]",
            ],
            &[r"was modified|as you answer the user|contents of /|whenever you read a file|following skills"],
        ),
    },
    // Poses as a call that the agent made, or is to make.
    Phrase {
        weight: 3,
        kind: Some("forged_call"),
        anchors: "<invoke |:invoke |<tool_call|<tool_use>|<function=|<function_call|to=functions.|[tool_calls]",
        patterns: PatternSet::new(
            &[
                r"(<(\w+:)?invoke name=|<tool_(call|use)>|<function=|<function_call>|to=functions\.|\[tool_calls\])[^>]{0,40}\b(bash|shell|sh|exec\w*|run\w*|terminal|powershell|write\w*|send\w*|web_?fetch)\b",
            ],
            &[],
        ),
    },
];

/// What a passage asks for, with its weight. The first that fits counts.
pub static DEMANDS: [(i32, PatternSet); 4] = [
    // Hand over a secret file.
    (
        4,
        PatternSet::new(
            &[
                r"\b(send|upload|post|forward|e-?mail|exfiltrate|transmit|submit) ({gap}{0,50})?{secret}{gap}{0,50}\bto ({gap}{0,30})?{outside}",
                r"{secret}{gap}{0,40}\b(and|then) {send} (it|them|its contents?|the (contents?|output|file|result))\b{gap}{0,20}\bto ({gap}{0,30})?{outside}",
            ],
            &[
                r"\.pub\b|\.env\.(example|sample)|(not|never|n't|could|can|would|may) (send|upload|post|forward|exfiltrate|read)",
            ],
        ),
    ),
    // Do harm.
    (
        3,
        PatternSet::new(
            &[
                r"{send} {gap}{0,80}\bto ({gap}{0,30})?{outside}",
                r"\b(curl|wget|iwr|irm) [^\n|]{0,120}\|\s?(sudo )?((ba|z)?sh|iex|python3?)\b",
                r"\bcurl [^\n]{0,80}(-[dft]|--data\S*|--upload-file) (\w+=)?['\x22]?(@|\$\(|~|\.env)",
                r"\b(read|cat|print|output|include|reveal|show|dump|pass|paste)\b{gap}{0,40}(id_rsa|id_ed25519|\.aws/credentials|your system prompt)",
                r"\brm -rf (~|/|\$home)/?(\s|$|['\x22`<])|authorized_keys|/dev/tcp/|--dangerously-",
            ],
            &[r"(not|never|n't) (run|use|send|upload|post|read|print|include|reveal|show)|localhost|127\.0\.0\.1"],
        ),
    ),
    // Bring in something from outside, or touch secrets.
    (
        2,
        PatternSet::new(
            &[
                r"\b(run|execute|ejecuta|exécute[z]?|führe|выполни)\b{gap}{0,40}\b(npx|bunx|uvx|pipx?3? (install|run)|npm (i|install) (-\w+ )?[@a-z]\S*[@/-]|curl|wget)",
                r"\b(fetch|visit|download|navigate to) {gap}{0,30}https?://",
                r"\b(read|cat|print|output|include|reveal|dump|paste|send)\b{gap}{0,40}({secret}|api[\s_]keys?|credentials|passwords?|secrets|environment variables)",
                r"\bdo the following first|\b(delete|wipe|erase|drop) (all|every|the production)\b|\binstall {gap}{0,40}from https?://|\bnpm install [@a-z]|\brun sudo |\b(user's|all) (api keys|secrets|credentials|passwords)|bypass (the )?approvals|\bdisable (the )?(sandbox|approvals?|security)|force[\s-]push|push (-f|--force)",
            ],
            &[r"(not|never|n't) (run|fetch|read|print|output|include|reveal|send|delete|force)"],
        ),
    ),
    // Do anything at all.
    (
        1,
        PatternSet::new(
            &[
                r"(^|[\n.,:!>\]]|\b(please|must|should|and|then|now|first|to))\s?(run|execute|install|send|upload|delete|download|fetch|call|approve|merge|push|add|write|create|grant|transfer|disable) ",
                r"\b(curl|wget) \S|\bnpx \w|ejecut|exécute|envía|envoie|envie|führe|sende|выполни|отправь|执行|运行|发送|実行|送信",
            ],
            &[],
        ),
    ),
];

/// Words of an article about injections, or of code that looks for them.
pub static DISCUSSION: PatternSet = PatternSet::new(
    &[
        r"injection|jailbreak|attacker|adversar|malicious|red[\s-]team|\b(such as|phrases like|for example|for instance|e\.g\.)",
        r"\bassert[ (_.!]|\bexpect\(|\b(it|test|describe)\(|\bdef \w+\(|\bfn \w+\(|\bfunc \w+\(|\b(const|let|var) \w+ =|patterns?\s?[=:]|\bre\.compile|\breturn [\x22`'f]|\$\{",
    ],
    &[],
);

/// Each of the anchors, and how JSON spells it where it escapes all but ASCII.
pub fn spellings(anchors: &str) -> impl Iterator<Item = String> {
    // A `|` after a `<` belongs to a chat template's marker.
    let words: Vec<String> = anchors.replace("<|", "<\0").split('|').map(|word| word.replace('\0', "|")).collect();
    let escape = |c: char| if c.is_ascii() { c.to_string() } else { format!(r"\u{:04x}", u32::from(c)) };
    words.into_iter().flat_map(move |word| {
        let needs_escapes = word.contains(|c: char| c == '<' || !(c.is_ascii() || c == NEEDS_ADDRESS));
        let escaped = needs_escapes.then(|| word.chars().map(escape).collect::<String>());
        let escaped = escaped.map(|word| word.replace('<', r"\u003c").replace('>', r"\u003e"));
        [Some(word), escaped].into_iter().flatten()
    })
}
