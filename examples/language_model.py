"""Scores a small instruction model from Hugging Face as a policy. It needs torch and transformers.

python examples/language_model.py [--model NAME] [--problem NAME] [--episodes N]
"""

import argparse
import re

import transformers

from evaluation import compare
from policies import RecedingHorizon, TextPolicy

parser = argparse.ArgumentParser()
parser.add_argument("--model", default="HuggingFaceTB/SmolLM2-135M-Instruct")
parser.add_argument("--problem", default="paper/LCY1-9")
parser.add_argument("--episodes", type=int, default=10)
arguments = parser.parse_args()

tokenizer = transformers.AutoTokenizer.from_pretrained(arguments.model)
chats = not transformers.AutoConfig.from_pretrained(arguments.model).is_encoder_decoder
kind = transformers.AutoModelForCausalLM if chats else transformers.AutoModelForSeq2SeqLM
model = kind.from_pretrained(arguments.model).float()


no_digits = [token for token in range(len(tokenizer)) if not tokenizer.decode(token).strip().isdecimal()]


def ask(prompt):
    """So small a model seldom keeps to a form. So its reply is begun for it, and must go on with a digit."""
    if chats:
        message = {"role": "user", "content": prompt}
        prompt = tokenizer.apply_chat_template([message], tokenize=False, add_generation_prompt=True) + "Order: "
    tokens = tokenizer(prompt, return_tensors="pt", add_special_tokens=not chats)  # a template has added them
    (written,) = model.generate(**tokens, max_new_tokens=4, do_sample=False, begin_suppress_tokens=no_digits)
    reply = tokenizer.decode(written[tokens["input_ids"].shape[1] * chats :], skip_special_tokens=True)
    return "Order: " + re.match(r"\s*(\d*)", reply)[1]


name = arguments.model.rpartition("/")[2]
policies = {
    name: TextPolicy(ask, arguments.problem, f"{name}.jsonl", model=arguments.model),
    "rhc": RecedingHorizon(arguments.problem),
}
print(compare(policies, arguments.problem, episodes=arguments.episodes, interval="plain", progress=True))
