"""Sends a ripple across any board for a second. Usage: ripple.py BOARD [--sim]"""

import sys
import time

import numpy as np

from bd_drivers import open_board

with open_board(sys.argv[1], sim="--sim" in sys.argv) as board:
    distance = np.hypot(*np.indices(board.shape))
    board.write(np.zeros(board.shape))
    board.on()
    began = time.monotonic()
    while (elapsed := time.monotonic() - began) < 1:
        board.write(0.1 + 0.1 * np.sin(distance - 10 * elapsed))
        time.sleep(1 / board.refresh)
    print(*board.faults() or ["no faults"], sep="\n")
    board.off()
