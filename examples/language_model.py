"""Scores a small instruction model from Hugging Face as a policy. It needs torch and transformers.

python examples/language_model.py [--model NAME] [--problem NAME] [--episodes N]
"""

import argparse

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


def ask(prompt):
    if chats:
        message = {"role": "user", "content": prompt}
        prompt = tokenizer.apply_chat_template([message], tokenize=False, add_generation_prompt=True)
    tokens = tokenizer(prompt, return_tensors="pt", add_special_tokens=not chats)  # a template has added them
    (written,) = model.generate(**tokens, max_new_tokens=32, do_sample=False)
    return tokenizer.decode(written[tokens["input_ids"].shape[1] * chats :], skip_special_tokens=True)


name = arguments.model.rpartition("/")[2]
policies = {
    name: TextPolicy(ask, arguments.problem, f"{name}.jsonl", model=arguments.model),
    "rhc": RecedingHorizon(arguments.problem),
}
print(compare(policies, arguments.problem, episodes=arguments.episodes, interval="plain", progress=True))
