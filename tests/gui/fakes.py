"""A feed that says what a test tells it to."""


class ScriptedFeed:
    def __init__(self, *updates):
        self.updates, self.commands = list(updates), []
        self.alive, self.stopped = True, False

    def drain(self):
        updates, self.updates = self.updates, []
        return updates

    def send(self, command):
        self.commands.append(command)

    def is_alive(self):
        return self.alive

    def stop(self):
        self.alive, self.stopped = False, True
