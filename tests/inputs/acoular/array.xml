<?xml version="1.1" encoding="utf-8"?><MicArray name="array">
  <pos Name="Point 1" x="0.2" y="0.0" z="0.0"/>
  <pos Name="Point 2" x="0.1" y="0.18" z="0.0"/>
  <pos Name="Point 3" x="-0.15" y="0.16" z="0.0"/>
  <pos Name="Point 4" x="-0.2" y="-0.04" z="0.0"/>
  <pos Name="Point 5" x="-0.05" y="-0.21" z="0.0"/>
  <pos Name="Point 6" x="0.12" y="-0.14" z="0.0"/>
</MicArray>