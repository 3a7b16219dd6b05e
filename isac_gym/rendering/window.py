"""Shows frames in a desktop window."""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")

import pygame

from isac_gym.support.arrays import Array


class Window:
    """The pygame window of the "human" render mode. Closing it stops the display, not the episode."""

    def __init__(self, frames_per_second: int) -> None:
        self._rate, self._dismissed = frames_per_second, False
        self._clock = pygame.time.Clock()

    def show(self, frame: Array) -> None:
        if self._dismissed:
            return
        pygame.display.init()
        image = pygame.surfarray.make_surface(frame.swapaxes(0, 1))
        screen = pygame.display.get_surface() or pygame.display.set_mode(image.get_size())
        pygame.display.set_caption("isac-gym")
        screen.blit(image, (0, 0))
        pygame.display.flip()
        self._clock.tick(self._rate)
        if any(event.type == pygame.QUIT for event in pygame.event.get()):
            self.close()

    def close(self) -> None:
        self._dismissed = True
        pygame.display.quit()
