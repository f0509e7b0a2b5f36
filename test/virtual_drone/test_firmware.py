"""The virtual drone against the behaviour written in the firmware's source."""

import pytest

from cbf_safety_filter.links.interface import MOTORS_OFF, Estimator, Setpoint, SupervisorInfo
from cbf_safety_filter.links.thrust import thrust_model
from cbf_safety_filter.sim.virtual_crazyflie import DirectLink, VirtualCrazyflie

CLIMB = Setpoint(0.0, 0.0, 0.0, 43000)


class Bench:
    def __init__(self, model="cf21", unlock=True):
        self.drone = VirtualCrazyflie(thrust_model=thrust_model(model))
        self.link, self.firmware = DirectLink(self.drone), self.drone.firmware
        self.run(0.2, MOTORS_OFF if unlock else None)

    def run(self, seconds, setpoint=None, keep_alive=False):
        for _ in range(round(seconds * 100)):
            if setpoint:
                self.link.send(setpoint)
            if keep_alive:
                self.link.keep_alive()
            self.drone.advance_to(self.drone.t + 0.01)

    @property
    def info(self):
        return self.drone.report().supervisor


def test_thrust_is_locked_until_one_zero_setpoint():
    bench = Bench(unlock=False)
    bench.run(0.5, CLIMB)
    assert not bench.firmware.motors_on
    bench.run(0.01, MOTORS_OFF)
    bench.run(0.5, CLIMB)
    assert not bench.drone.quadrotor.on_ground


def test_the_thrust_lock_does_not_protect_from_a_restarted_bridge():
    bench = Bench()
    bench.link.release()
    bench.run(5.0)
    bench.run(0.1, CLIMB)
    assert bench.firmware.motors_on


@pytest.mark.parametrize(
    ("command", "newtons"), [(65535, 0.4395), (60000, 0.4395), (30000, 0.2197), (6999, 0.0)]
)
def test_thrust_is_capped_and_cut(command, newtons):
    bench = Bench()
    bench.run(0.6, Setpoint(0.0, 0.0, 0.0, command))
    assert bench.drone.quadrotor.vertical.thrust == pytest.approx(newtons, abs=1e-4)


def test_silence_levels_out_but_keeps_the_thrust_and_then_locks():
    bench = Bench()
    bench.run(1.0, Setpoint(0.0, 0.2, 0.0, 45000))
    last_setpoint, height = bench.drone.t - 0.01, bench.drone.quadrotor.position[2]
    bench.run(0.45)
    assert bench.drone.quadrotor.pitch > 0.15
    bench.run(1.5)
    assert abs(bench.link.telemetry.pitch) < 0.02
    assert bench.drone.quadrotor.position[2] > height + 2.0
    bench.run(0.2)
    assert bench.firmware.locked
    assert 2.0 < bench.firmware.motors_off_at - last_setpoint < 2.05


def test_setpoints_that_return_end_the_level_out():
    bench = Bench()
    bench.run(1.0, CLIMB)
    bench.run(1.0)
    bench.run(0.5, Setpoint(0.0, 0.2, 0.0, 43000))
    assert bench.drone.quadrotor.pitch > 0.15


def test_the_emergency_watchdog_stops_the_motors_in_about_a_second():
    bench = Bench()
    bench.run(2.0, CLIMB, keep_alive=True)
    last_keep_alive = bench.drone.t - 0.01
    bench.run(1.2, CLIMB)
    assert bench.firmware.locked
    assert 0.999 < bench.firmware.motors_off_at - last_keep_alive < 1.05


def test_the_emergency_watchdog_also_locks_on_the_ground():
    bench = Bench()
    bench.run(2.0)
    assert not bench.firmware.locked
    bench.link.keep_alive()
    bench.run(1.1)
    assert SupervisorInfo.LOCKED in bench.info


def test_an_emergency_stop_lasts():
    bench = Bench()
    bench.run(1.0, CLIMB)
    bench.link.emergency_stop()
    bench.run(0.05, CLIMB)
    assert not bench.firmware.motors_on
    bench.run(5.0, MOTORS_OFF)
    bench.link.arm(True)
    bench.run(1.0, CLIMB)
    assert not bench.firmware.motors_on


def test_an_emergency_stop_waits_for_the_end_of_the_landed_state():
    bench = Bench()
    bench.run(0.3, Setpoint(0.0, 0.0, 0.0, 20000))
    bench.run(2.2, MOTORS_OFF)
    bench.link.emergency_stop()
    bench.run(2.5)
    assert not bench.firmware.locked
    bench.run(0.6)
    assert bench.firmware.locked


def test_a_restart_forgets_the_lock_the_watchdog_and_the_estimator():
    bench = Bench()
    bench.link.select_estimator()
    bench.link.keep_alive()
    bench.run(1.1)
    bench.drone.boot()
    bench.run(3.0)
    assert SupervisorInfo.CAN_FLY in bench.info
    assert bench.link.telemetry.estimator is Estimator.COMPLEMENTARY


def test_releasing_in_the_air_is_a_fall():
    bench = Bench()
    bench.run(2.0, CLIMB)
    bench.link.release()
    bench.run(1.5)
    assert bench.drone.quadrotor.touchdown_speed > 2.0


def test_disarming_is_no_way_to_stop_a_drone_that_arms_itself():
    bench = Bench()
    bench.run(2.0, CLIMB)
    bench.link.arm(False)
    bench.run(0.06)
    assert not bench.firmware.motors_on
    bench.run(0.3)
    assert bench.firmware.motors_on


@pytest.mark.parametrize(("zero_thrust_for", "locked"), [(0.1, True), (2.2, False)])
def test_going_quiet_too_soon_after_landing_locks(zero_thrust_for, locked):
    bench = Bench()
    bench.run(0.3, Setpoint(0.0, 0.0, 0.0, 20000))
    bench.run(zero_thrust_for, MOTORS_OFF)
    bench.run(5.0)
    assert bench.firmware.locked == locked


def test_under_half_the_weight_for_a_second_counts_as_a_tumble():
    bench = Bench()
    bench.run(3.0, Setpoint(0.0, 0.0, 0.0, 50000))
    bench.run(1.3, Setpoint(0.0, 0.0, 0.0, 15000))
    assert SupervisorInfo.CRASHED in bench.info
    assert not bench.firmware.motors_on and not bench.drone.quadrotor.on_ground


def test_a_brushless_drone_needs_arming_and_disarms_when_left_waiting():
    bench = Bench("cf21-brushless")
    bench.run(0.2, CLIMB)
    assert bench.info == SupervisorInfo.CAN_ARM and not bench.firmware.motors_on
    bench.link.send(MOTORS_OFF)
    bench.link.arm(True)
    bench.run(29.0)
    assert SupervisorInfo.CAN_FLY in bench.info
    bench.run(1.5)
    assert bench.info == SupervisorInfo.CAN_ARM


def test_the_battery_sags_under_load_and_an_empty_one_cannot_lift():
    bench = Bench()
    bench.run(2.0, CLIMB)
    assert 3.8 < bench.link.telemetry.battery < 3.9
    bench.firmware.battery.sag_to(2.2)
    bench.run(2.0, CLIMB)
    assert bench.drone.quadrotor.velocity[2] <= 0.0


def test_a_dead_radio_loses_both_directions():
    bench = Bench()
    assert bench.link.error is None
    bench.drone.radio_on = False
    bench.run(1.1, CLIMB)
    assert bench.link.error and not bench.firmware.motors_on
