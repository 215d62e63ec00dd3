"""The metadata that chainsched reads of any object."""

from pydantic import Field, field_validator

from chainsched.manifests.fields import Foreign, ObjectName, Text, Time, Whole


class OwnerReference(Foreign):
    api_version: Text = ""
    kind: Text = ""
    name: Text = ""
    uid: Text | None = None
    controller: bool = False


class Metadata(Foreign):
    name: ObjectName
    namespace: ObjectName = "default"
    uid: Text | None = None
    generation: Whole = 0
    creation_timestamp: Time | None = None
    deletion_timestamp: Time | None = None
    labels: dict[Text, Text] = Field(default_factory=dict)
    finalizers: list[Text] = Field(default_factory=list)
    owner_references: list[OwnerReference] = Field(default_factory=list)

    @field_validator("namespace", mode="before")
    @classmethod
    def _empty_is_default(cls, namespace: object) -> object:
        return "default" if namespace == "" else namespace
