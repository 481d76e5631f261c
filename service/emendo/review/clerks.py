"""Several clerks at one queue: who is handed which record, and what each of them is shown."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from emendo.records.ids import SEPARATOR, hash_ids
from emendo.review import cases, progress
from emendo.review.claims import Claims, claim
from emendo.review.decision_log import Conflict
from emendo.review.decisions import Decision
from emendo.review.session import Session
from emendo_client.errors import InvalidRequest, NotFound

Reply = dict[str, Any]


class Clerk(NamedTuple):
    name: str
    page: str  # tells apart the browser tabs, also of one clerk


class Clerks:
    """Each method answers one request of the page. Any thread may call it."""

    def __init__(self, session: Session) -> None:
        self._session, self._claims = session, Claims(session.log.name)
        doubts = session.doubts
        self._keys = hash_ids(session.ids(doubts.rows[doubts.firsts]))

    def next(self, clerk: Clerk, skipped: Collection[str] = ()) -> Reply:
        """Hand over the most important record that needs a decision, and that no one else has."""
        session = self._session
        with session.lock, self._claims.changing() as claims:
            session.follow()
            claims.pop(clerk.page, None)
            taken = np.array([each.record for each in claims.values()], np.uint64)
            wanted = ~session.done
            wanted[session.places_of(skipped)] = False
            waiting = np.flatnonzero(wanted)[: len(taken) + 1]
            free = waiting[~np.isin(self._keys[waiting], taken)]
            if not len(free):
                return {"case": None, "counts": progress.counts(session)}
            claims[clerk.page] = claim(int(self._keys[free[0]]), clerk.name)
            return self._reply(int(free[0]), "")

    def open(self, clerk: Clerk, id_text: str) -> Reply:
        """Show a record, and claim it unless someone else has it open."""
        with self._session.lock:
            self._session.follow()
            try:
                place = self._session.place_of(id_text)
            except NotFound:  # People write an id of several columns with slashes.
                place = self._session.place_of(id_text.replace("/", SEPARATOR))
            return self._reply(place, self._claim(clerk, place))

    def renew(self, clerk: Clerk, id_text: str) -> Reply:
        """Keep a claim. A request that comes after the clerk has moved on changes nothing."""
        with self._session.lock:
            self._session.follow()
            place, own = self._session.place_of(id_text), self._claims.current().get(clerk.page)
            late = own is not None and own.record != self._keys[place]
            holder = "" if late else self._claim(clerk, place)
            return {"counts": progress.counts(self._session), "holder": holder}

    def decide(self, clerk: Clerk, version: str, decisions: Sequence[Decision]) -> Reply:
        """Save decisions. After a conflict nothing is saved, and the reply has the new state."""
        session = self._session
        with session.lock:
            places = {session.place_of(each.id) for each in decisions}
            if len(places) != 1:
                raise InvalidRequest("Send the decisions of one record or household at a time.")
            place, conflict = places.pop(), False
            # Claimed first, or an undo would put the record in another clerk's hands.
            holder = self._claim(clerk, place)
            try:
                session.decide(decisions, version)
            except Conflict:
                conflict = True
                session.follow()
            return self._reply(place, holder) | {"conflict": conflict}

    def leave(self, clerk: Clerk) -> Reply:
        with self._session.lock, self._claims.changing() as claims:
            claims.pop(clerk.page, None)
        return {}

    def plot(self, id_text: str, variable: str) -> Reply:
        with self._session.lock:
            return {"plot": cases.plot(self._session, id_text, variable)}

    def overview(self) -> Reply:
        with self._session.lock:
            self._session.follow()
            working = sorted({each.clerk for each in self._claims.current().values()})
            counts = progress.counts(self._session)
            return progress.overview(self._session) | {"counts": counts, "working": working}

    def _claim(self, clerk: Clerk, place: int) -> str:
        """Return the name of another clerk who has the record open, if there is one."""
        key = int(self._keys[place])
        with self._claims.changing() as claims:
            claims.pop(clerk.page, None)
            holder = next((each.clerk for each in claims.values() if each.record == key), "")
            if not holder:
                claims[clerk.page] = claim(key, clerk.name)
        return holder

    def _reply(self, place: int, holder: str) -> Reply:
        found = cases.case(self._session, place)
        return {"case": found, "counts": progress.counts(self._session), "holder": holder}
