"""Draw docs/figures/environment.gif: the optimal policy on TypeMating4-v1, a frame a period.

python scripts/animation.py
"""

from pathlib import Path

import gymnasium as gym
from PIL import Image

from gym_typemating.baselines import Optimal

OUT = Path(__file__).parents[1] / "docs" / "figures" / "environment.gif"
PERIODS = 40


def main() -> None:
    env = gym.make("TypeMating4-v1", render_mode="rgb_array")
    policy, frames = Optimal("case11"), []
    stock, _ = env.reset(seed=0)
    for _ in range(PERIODS):
        frames.append(Image.fromarray(env.render()).quantize(32))
        stock, *_ = env.step(policy.predict(stock)[0])
    frames[0].save(OUT, save_all=True, append_images=frames[1:], duration=700, loop=0)


if __name__ == "__main__":
    main()
