"""Read a device with BrainFlow, an independent client."""

import time

from brainflow.board_shim import BoardShim, BrainFlowInputParams


def read_with_brainflow(board_id, port, rows):
    BoardShim.disable_board_logger()
    parameters = BrainFlowInputParams()
    parameters.serial_port = port
    board = BoardShim(board_id, parameters)
    board.prepare_session()
    try:
        board.start_stream()
        end_s = time.monotonic() + 60
        while board.get_board_data_count() < rows and time.monotonic() < end_s:
            time.sleep(0.05)
        board.stop_stream()
        return board.get_board_data()[:, :rows]
    finally:
        board.release_session()
