"""The gateway as a state machine: the chargers' frames and the plant's orders go in, and frames,
news for the plant and rows for the log come out."""

import math

from gridparley.gateway.context import Charger, Context, Json
from gridparley.gateway.dialects import DIALECTS
from gridparley.gateway.station import ANSWER_S, Link, Station

REVIEW_S = 0.25
NEWS_S = 1
ORDERS_S = 5  # how long a rise waits for the step's other orders


class Gateway:
    def __init__(self, start: Json, now_s: float, unix_s: float) -> None:
        """`start` is the request that agents/gateway/ocpp_worker.c begins with."""
        setup, chargers = start["gateway"], [Charger.read(it) for it in start["chargers"]]
        self.context = Context(start["step_s"], setup["meter_interval_s"], now_s, unix_s)
        self.stations = {
            identity: Station(
                identity, [it for it in chargers if it.identity == identity], self.context
            )
            for identity in dict.fromkeys(it.identity for it in chargers)
        }
        self._places = [
            (self.stations[it.identity], self.stations[it.identity].connectors[it.connector])
            for it in chargers
        ]
        self._keeps_profiles, self._wait_s = setup["keeps_profiles"], setup["wait_s"]
        self.has_resumed = False  # no charger may be let in before
        self._is_ready = self._may_rise = False
        self._ready_by_s = self._end_by_s = math.inf
        self._review_s = self._news_s = -math.inf
        self._orders_until_s, self._orders_since_s = 0.0, -math.inf
        self._told: dict[int, Json] = {}

    def connect(self, identity: str, link: Link, subprotocol: str, now_s: float) -> None:
        self.context.advance(now_s)
        self.stations[identity].connect(link, DIALECTS[subprotocol](identity))

    def disconnect(self, identity: str, link: Link, why: str, now_s: float) -> None:
        self.context.advance(now_s)
        self.stations[identity].disconnect(link, why)

    def receive(self, identity: str, link: Link, text: str | bytes, now_s: float) -> None:
        self.context.advance(now_s)
        self.stations[identity].receive(link, text)
        self.stations[identity].speak(self._may_rise)

    def begin_clearing(self) -> None:
        for it in self.stations.values():
            it.begin_clearing()

    def _take_drive(self, drive: Json) -> None:
        context = self.context
        if drive["resumes"] and not self.has_resumed:
            self.has_resumed = True
            self._ready_by_s = context.now_s + self._wait_s
            self._is_ready = drive["is_running"]
            for state in drive["resumed"]:
                station, connector = self._places[state["charger"]]
                station.is_known = True
                connector.resume(state)
        if not drive["is_running"]:
            return
        context.run_minus_now_s = drive["run_minus_gateway_s"]
        for order in drive["orders"]:
            self._places[order["charger"]][1].take_order(order, drive["run_minus_gateway_s"])
            if order["until_s"] > self._orders_until_s:
                self._orders_until_s, self._orders_since_s = order["until_s"], context.now_s

    def review(self) -> None:
        """No charger rises while another may still be drawing the power that it is to get."""
        for station in self.stations.values():
            station.review()
        is_early = self.context.now_s < self._orders_since_s + ORDERS_S
        self._may_rise = not any(
            it.owes_reduction() or (is_early and it.awaits_order(self._orders_until_s))
            for _, it in self._places
        )
        for station in self.stations.values():
            station.speak(self._may_rise)

    def _check_readiness(self) -> None:
        stations = self.stations.values()
        self._is_ready = self.context.now_s >= self._ready_by_s or all(
            it.is_settled() for it in stations
        )
        for it in stations if self._is_ready else ():
            if not it.is_known:
                detail = f"{it.identity} has not connected, and the run starts without it"
                self.context.event(it.name, "charger_offline", detail)

    def _changed_states(self) -> list[Json]:
        now_s, changed = self.context.now_s, []
        for index, (station, connector) in enumerate(self._places):
            state = connector.describe(station.is_reachable) if station.is_known else None
            if not state or state == self._told.get(index):
                continue
            self._told[index] = state
            told = {
                **state,
                "charger": index,
                "transactions": list(map(dict, state["transactions"])),
            }
            told["limit_for_s"] = max(0.0, told.pop("limit_until_s") - now_s)
            for it in told["transactions"]:
                it["age_s"] = now_s - it.pop("began_s")
            changed.append(told)
        return changed

    def _end(self, is_complete: bool) -> bool:
        """Returns whether all is done."""
        context = self.context
        if is_complete and self._keeps_profiles:
            return True
        if is_complete and self._end_by_s == math.inf:
            self._end_by_s = context.now_s + ANSWER_S
            self.begin_clearing()
        left = [it for it in self.stations.values() if it.is_known and it.uncleared]
        if is_complete and context.now_s < self._end_by_s and any(it.link for it in left):
            return False
        for it in left:
            detail = "it keeps to its fallback until `gridparley ocpp clear` removes our profiles"
            context.event(it.name, "profiles_left", detail)
        return True

    def poll_clearing(self, now_s: float) -> Json:
        """Answers coordinator/cli/ocpp.c."""
        self.context.advance(now_s)
        self.review()
        events = self.context.take_log().get("events", [])
        stations = self.stations.values()
        return {
            "is_done": not any(it.uncleared for it in stations),
            "cleared": [it.identity for it in stations if not it.uncleared],
            "absent": [it.identity for it in stations if it.uncleared and not it.is_known],
            "unwilling": [it.identity for it in stations if it.uncleared and it.is_known],
            "refusals": [it["detail"] for it in events if it["kind"] == "charger_refused"],
        }

    def poll(self, request: Json) -> Json:
        """Answers agents/gateway/gateway.c."""
        context = self.context
        context.advance(request["now_s"])
        for drive in request["drives"]:
            self._take_drive(drive)
        if request["has_joined"]:
            self._told, self._news_s = {}, -math.inf
        reply: Json = {"is_done": bool(request["end"]) and self._end(request["end"] == "complete")}

        states = []
        if request["drives"] or context.now_s >= self._review_s:
            self._review_s = context.now_s + REVIEW_S
            self.review()
            states = self._changed_states()
            if self.has_resumed and not self._is_ready:
                self._check_readiness()
        if states or context.now_s >= self._news_s:
            self._news_s = context.now_s + NEWS_S
            reply["metered"] = {
                "gateway_s": context.now_s,
                "states": states,
                "has_restarted": not self.has_resumed,
            }
        return reply | {"is_ready": self._is_ready, "log": context.take_log()}
