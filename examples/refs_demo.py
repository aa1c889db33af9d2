"""`Table`, `Deque` and `Arena`: a reference follows its item, and never becomes another's."""

import arael as ar


@ar.model
class Stop(ar.Item):
    km: float


@ar.model
class Timetable(ar.Root):
    line: ar.Table[Stop] = ar.field()
    window: ar.Deque[Stop] = ar.field()
    requests: ar.Arena[Stop] = ar.field()


times = Timetable()

# A Table grows at the end, by items or by whole columns.
depot = times.line.append(Stop(km=0))
times.line.extend(km=[1.5, 4, 9])
depot.km = 0.25  # a reference reads and writes like its item
print("line:", times.line["km"])

# A Deque slides. Positions shift, references do not.
oldest, _, newest = times.window.extend(km=[10, 20, 30])
times.window.popleft()
times.window.append(Stop(km=40))
print("window:", times.window["km"], "with", newest.km, "now at position", int(newest))

# An Arena gives up any item.
_, cancelled, _ = times.requests.extend(km=[2, 5, 7])
times.requests.remove(cancelled)
times.requests.append(Stop(km=8))
print("requests:", [stop.km for stop in times.requests])

for stale in oldest, cancelled:
    try:
        print(stale.km)
    except ar.RefError as error:
        print("refused:", error)
