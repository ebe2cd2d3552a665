"""Two ways to wait for messages: on an executor, and on one lasting wait set."""

import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.task import Future

_LONGEST_SLEEP = 0.05
"""Sensors are read at least this often, whatever the wheels do, s."""
_EXECUTOR_PERIOD = 1.0
"""The time between turns for what the wait set does not hold, such as QoS events, s."""
_LONGEST_READING = 0.02
"""One topic is read for no longer, so that a flood cannot keep the others waiting, s."""
_LEADER_WEIGHT = 3
"""The leader may be read this many times as long as all the others, since it alone is answered."""


class Pacer:
    """What a node tells its way of waiting: when its periodic work is `due`, and who comes first.

    The *leader* is the wheels' subscription, and the *followers* are those of busy sensors.
    """

    def __init__(self) -> None:
        self.due = time.monotonic()
        self.has_inputs = False
        self.leader: Any = None
        """The subscription whose messages must be answered at once."""
        self.followers: list[Any] = []
        """Subscriptions whose messages can wait for the leader's next."""
        self.busy_since: float | None = None
        """When all queues were last read to their end, plus the time slept since.

        None on an executor, which does not tell.
        """
        self._interruption = Future()

    def backlog(self) -> float:
        """Return how long the node has been kept from reading all its messages, s."""
        return 0.0 if self.busy_since is None else time.monotonic() - self.busy_since

    def spin(self, executor: Any) -> None:
        """Handle messages on an executor."""
        self._interruption = Future()
        timeout = max(self.due - time.monotonic(), 1e-3)
        # Some builds' EventsExecutor.spin() burns a core and delivers nothing; this call works.
        executor.spin_until_future_complete(self._interruption, timeout)

    def poll(self) -> None:
        """End a spin that is overdue. The EventsExecutor minds its timeout only when idle."""
        if time.monotonic() > self.due and not self._interruption.done():
            self._interruption.set_result(None)


def make_executor() -> Any:
    """Return the EventsExecutor, at a third of the cost, where the distribution has one."""
    try:
        from rclpy.experimental.events_executor import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


class OnExecutor:
    """Waits for messages on one of rclpy's executors, which wakes for every message."""

    def __init__(self, node: Any, pacer: Pacer, executor: Any) -> None:
        self._node, self._pacer, self._executor = node, pacer, executor
        executor.add_node(node)

    def spin(self) -> None:
        """Handle messages until the pacer's work is due."""
        self._pacer.spin(self._executor)

    def close(self) -> None:
        """Let go of the node."""
        self._executor.remove_node(self._node)
        self._executor.shutdown()


class OnWaitSet(OnExecutor):
    """Waits for messages on one lasting wait set, which is cheaper than an executor.

    Waking is costly, so it never wakes for a follower, but reads those first when it does wake.
    It needs two calls that are private to rclpy, though Humble and all since have them. Without
    them it raises an AttributeError or a TypeError. All else is left to a plain executor.
    """

    def __init__(self, node: Any, pacer: Pacer) -> None:
        from rclpy.impl.implementation_singleton import rclpy_implementation

        self._new_wait_set, self._context = rclpy_implementation.WaitSet, node.context.handle
        self._wait_sets: dict[tuple[int, ...], Any] = {}
        """By how many of each kind of entity they hold."""
        self._executor_at = self._services_at = self._serving_until = 0.0
        self._wait(list(node.subscriptions), list(node.services), 0.0)
        for each in node.subscriptions:
            if not callable(each.handle.take_message):
                raise TypeError('take_message')
        super().__init__(node, pacer, SingleThreadedExecutor(context=node.context))

    def spin(self) -> None:
        """Handle messages until the pacer's work is due."""
        pacer, node = self._pacer, self._node
        clocks = [each for each in node.subscriptions if each.msg_type.__name__ == 'Clock']
        followers, leader = [*clocks, *pacer.followers], pacer.leader
        awaited = [each for each in node.subscriptions if each not in followers]
        services, now = list(node.services), time.monotonic()
        while True:
            timeout = min(max(pacer.due - now, 0.0), _LONGEST_SLEEP)
            # Each service makes a wait dearer, so they are left out of most.
            is_open = now > self._services_at or now < self._serving_until
            if is_open:
                self._services_at = now + _LONGEST_SLEEP
            ready, has_request = self._wait(awaited, services if is_open else [], timeout)
            woke_at = time.monotonic()
            # Whatever a wait took beyond its timeout was spent waiting for a core.
            slept = min(woke_at - now, timeout)
            pacer.busy_since = woke_at if pacer.busy_since is None else pacer.busy_since + slept
            woken = [e for e in awaited if e is not leader and e.handle.pointer in ready]
            is_leader_ready = leader is not None and leader.handle.pointer in ready
            sensors = [*pacer.followers, *woken]
            if read_in_turn(clocks, sensors, leader if is_leader_ready else None):
                pacer.busy_since = woke_at
            now = time.monotonic()
            if has_request:  # A client often has many, as for a list of waypoints.
                self._serving_until = now + _EXECUTOR_PERIOD
            if has_request or now > self._executor_at:
                self._executor_at = now + _EXECUTOR_PERIOD
                self._executor.spin_once(timeout_sec=0)
                return  # A request may have changed the node's topics.
            if now >= pacer.due:
                return

    def _wait(self, subscriptions: list[Any], services: list[Any], timeout: float) -> Any:
        """Return the pointers of the subscriptions that are ready, and whether any service is."""
        sizes = len(subscriptions), 0, 0, 0, len(services), 0
        if (wait_set := self._wait_sets.get(sizes)) is None:
            wait_set = self._wait_sets[sizes] = self._new_wait_set(*sizes, self._context)
        wait_set.clear_entities()
        for each in subscriptions:
            wait_set.add_subscription(each.handle)
        for each in services:
            wait_set.add_service(each.handle)
        wait_set.wait(round(timeout * 1e9))
        requested = services and wait_set.get_ready_entities('service')
        return wait_set.get_ready_entities('subscription'), bool(requested)

    def close(self) -> None:
        """Let go of the node, and of the wait sets before their context ends."""
        self._wait_sets.clear()
        self._pacer.busy_since = None
        super().close()


def read_in_turn(clocks: list[Any], sensors: list[Any], leader: Any) -> bool:
    """Read each sensor's queue, and then the leader's; tell whether all came to their end.

    The leader's turn grows with the others', so that however many of them are flooded, it can
    have most of the node's time.
    """
    began = time.monotonic()
    _read_clocks(clocks)
    emptied = [_read(each, clocks, _LONGEST_READING) for each in sensors]
    if leader is not None:
        turn = max(_LEADER_WEIGHT * (time.monotonic() - began), _LONGEST_READING)
        emptied.append(_read(leader, clocks, turn))
    return all(emptied)


def _read(subscription: Any, clocks: list[Any], seconds: float) -> bool:
    """Pass on a subscription's messages for so long at most; tell whether none is left."""
    until = time.monotonic() + seconds
    while _take(subscription):
        _read_clocks(clocks)
        if time.monotonic() >= until:
            # One slow message is no backlog, so look whether another waits behind it.
            return not _take(subscription)
    return True


def _read_clocks(clocks: list[Any]) -> None:
    """Bring simulated time up to date, since the next message's arrival is read from it."""
    for each in clocks:
        until = time.monotonic() + _LONGEST_READING
        while _take(each) and time.monotonic() < until:
            pass


def _take(subscription: Any) -> bool:
    """Pass on a subscription's next message; tell whether there was one."""
    taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken is not None:
        subscription.callback(taken[0])
    return taken is not None


def cheapest_way(node: Any, pacer: Pacer) -> OnExecutor:
    """Return the wait set for a node that has inputs, if this rclpy allows it."""
    if pacer.has_inputs:
        try:
            return OnWaitSet(node, pacer)
        except (ImportError, AttributeError, TypeError):
            node.get_logger().info(
                'this rclpy lacks the calls for a wait set, so an executor runs'
            )
    return OnExecutor(node, pacer, make_executor())
